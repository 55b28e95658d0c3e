// The page on which a participant answers the poll. Its password is kept only in memory.

import { asFailure, base64, call, download } from './lib/api.js';
import { status } from './lib/data.js';
import { byId, form, h, patch, typed } from './lib/dom.js';
import { shortTime } from './lib/format.js';
import { either, languageButton, t } from './lib/language.js';
import { live, refresh, start } from './lib/live.js';
import { answerName, answers } from './lib/words.js';
import { brand } from './parts/brand.js';
import { button, complaint, facts, field, when } from './parts/widgets.js';
/** @import {Failure} from './lib/api.js' */
/** @import {Poll} from './lib/types.js' */

let authorization = '';
/** @type {Failure|undefined} */
let failure;

/** @param {() => Promise<void>} work */
async function attempt(work) {
  failure = await work().then(() => undefined, asFailure);
  refresh();
}

function loginForm() {
  /** @param {FormData} entered */
  const submit = (entered) => attempt(async () => {
    const basic = `Basic ${base64(new TextEncoder().encode(`${typed(entered, 'user')}:${typed(entered, 'password')}`))}`;
    await call('/api/participant', basic);
    authorization = basic;
  });
  return form('login', submit,
    h('p', {}, t('注文ゲートウェイのユーザー名とパスワードでログインしてください。', 'Log in with your user name and password for the order gateway.')),
    field(t('ユーザー名', 'User name'), h('input', { name: 'user', required: true, autocomplete: 'username', autocapitalize: 'none' })),
    field(t('パスワード', 'Password'), h('input', { name: 'password', type: 'password', required: true, autocomplete: 'current-password' })),
    h('button.primary', { id: 'log-in' }, t('ログイン', 'Log in')));
}

/** @param {Poll} poll */
function answerForm(poll) {
  if (!poll.poll_open) return h('p.empty', {}, t('現在、意見聴取は行っていません。始まるとここに表示されます。', 'No poll is open. One will appear here when it begins.'));
  return form('answer', (entered) => attempt(() => call('/api/participant/answer', authorization, { answer: typed(entered, 'answer') })),
    h('fieldset', {}, h('legend', {}, t('再立上げ後、本日の売買に参加できますか？', 'After a reboot, can you take part in today’s trading?')),
      answers.map((value) => h('label.choice', {}, h('input', { type: 'radio', name: 'answer', value, required: true, checked: value === poll.answer }), answerName(value)))),
    h('p.note', {}, t('期限までは回答を変更できます。', 'You can change your answer until the deadline.')),
    h('button.primary', { id: 'send' }, t('回答を送信', 'Send the answer')));
}

/** @param {Poll} poll */
function participant(poll) {
  return h('div.stack', {},
    facts([
      [t('取引参加者', 'Participant'), h('bdi', {}, `${poll.participant} (${poll.user})`)],
      [t('現在時刻', 'Time now'), poll.clock.slice(0, 5)],
      [t('回答期限', 'Deadline'), shortTime(poll.deadline)],
      [t('受付済みの回答', 'Answer received'), h('span', { id: 'received', role: 'status', 'data-answer': poll.answer }, answerName(poll.answer))],
    ]),
    answerForm(poll),
    h('div.ways', {},
      button(t('自社の約定一覧（CSV）', 'Your executions (CSV)'), () => attempt(() => download('/api/participant/executions.csv', authorization, 'executions.csv'))),
      button(t('ログアウト', 'Log out'), () => attempt(async () => { authorization = ''; }), 'plain', { id: 'log-out' })));
}

start(() => {
  const title = t('売買再開に関する意見聴取', 'Poll on resuming trading');
  document.title = `${title} · Kehai`;
  const market = status().value?.markets[0];
  patch(byId('top'), brand(market && h('span', { id: 'market' }, either(market.name))), languageButton());
  patch(byId('view'), h('h1', {}, title),
    h('div.panel', {}, authorization ? when(live(authorization, 2000, () => call('/api/participant', authorization)), participant) : loginForm(), complaint(failure)),
    h('footer', {}, h('a', { href: '/status' }, t('市場の稼働状況', 'Market status'))));
});
