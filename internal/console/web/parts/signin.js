import { h, typed } from '../lib/dom.js';
import { t } from '../lib/language.js';
import { signIn } from '../lib/operator.js';
import { ask } from './dialog.js';
import { button, field } from './widgets.js';
/** @import {Question} from './dialog.js' */

/** @param {() => Promise<Question|void>} [then] what the operator set out to do @returns {Question} */
export function signInQuestion(then) {
  return {
    title: t('運用者としてサインイン', 'Sign in as an operator'),
    body: [
      h('p', {}, t('操作と、取引参加者に関する情報の閲覧には、運用者トークンが必要です。', 'Actions, and whatever concerns a participant, need an operator’s token.')),
      field(t('トークン', 'Token'), h('input', { name: 'token', type: 'password', required: true, autocomplete: 'off' }),
        t('取引所のホストで kehai ctl token を実行すると表示されます。', 'On the exchange’s host, kehai ctl token prints it.')),
    ],
    verb: t('サインイン', 'Sign in'),
    async run(data) {
      await signIn(typed(data, 'token'));
      return then?.();
    },
  };
}

/** Stands where something would be shown to an operator. */
export function locked() {
  return h('div.locked', {}, h('p', {}, t('この情報は運用者のみ閲覧できます。', 'Only an operator can see this.')),
    button(t('サインイン', 'Sign in'), () => ask(signInQuestion()), 'primary'));
}
