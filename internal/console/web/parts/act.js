// An action, from its form through its confirmation to its outcome.

import { base64, call, Failure } from '../lib/api.js';
import { h, typed, typedNarrow } from '../lib/dom.js';
import { number, shortTime } from '../lib/format.js';
import { either, t } from '../lib/language.js';
import { operate, signedIn } from '../lib/operator.js';
import { actionName } from '../lib/words.js';
import { attempt } from './dialog.js';
import { signInQuestion } from './signin.js';
import { button, facts, field, timeOfDay, verbatim } from './widgets.js';
/** @import {Question} from './dialog.js' */
/** @import {Action, Arguments, Parameter, Preview} from '../lib/types.js' */

/** @type {Record<string, Record<string, string|number|boolean>>} */
const inputs = {
  time: timeOfDay, date: { type: 'date' }, integer: { type: 'number', min: '0' }, boolean: { type: 'checkbox' },
  price: { inputmode: 'decimal' }, files: { type: 'file', multiple: true },
};

/** With no arguments given, it asks for them. @param {string} word @param {Arguments} [given] @param {string} [look] @param {string} [label] */
export function actionButton(word, given, look = '', label = actionName(word)) {
  return button(label, () => act(word, given), look, { 'data-action': word });
}

/** @param {string} word @param {Arguments} [given] */
export function act(word, given) {
  const begin = async () => {
    /** @type {{actions: Action[]}} */
    const { actions } = await call('/api/actions');
    const action = actions.find((known) => known.action === word);
    if (!action) throw new Failure(404, 'not_found', word);
    return given || action.parameters.length === 0 ? confirmation(action, given ?? {}) : argumentsQuestion(action);
  };
  void attempt(actionName(word), async () => (signedIn() ? begin() : signInQuestion(begin)));
}

/** @param {Action} action @returns {Question} */
function argumentsQuestion(action) {
  return {
    title: actionName(action.action),
    body: [h('p', {}, either(action.effect)), ...action.parameters.map((p) => field(
      either(p.label) + (p.required || p.type === 'boolean' ? '' : t('（任意）', ' (optional)')),
      h('input', { name: p.name, required: p.required, autocomplete: 'off', ...inputs[p.type] }),
      p.type === 'issue' && !p.required && action.group === 'books' ? t('空欄のときは全銘柄が対象です。', 'Left empty, it applies to every issue.') : undefined))],
    verb: t('内容を確認', 'Review'),
    async run(data) {
      /** @type {Arguments} */
      const given = {};
      for (const parameter of action.parameters) {
        const value = await read(parameter, data);
        if (value !== undefined) given[parameter.name] = value;
      }
      return confirmation(action, given);
    },
  };
}

/** @param {Parameter} parameter @param {FormData} data @returns {Promise<Arguments[string]|undefined>} */
async function read({ name, type }, data) {
  if (type === 'files') {
    const files = /** @type {File[]} */ (data.getAll(name)).filter((file) => file.name);
    const contents = await Promise.all(files.map(async (file) => ({ name: file.name, content: base64(new Uint8Array(await file.arrayBuffer())) })));
    return files.length > 0 ? contents : undefined;
  }
  const text = type === 'issue' || type === 'price' || type === 'time' ? typedNarrow(data, name) : typed(data, name);
  if (!text) return undefined;
  return type === 'boolean' ? true : type === 'integer' ? Number(text) : text;
}

/** Asks the exchange what an action would do, and fails if it is not possible. @param {Arguments} request */
export async function preview(request) {
  /** @type {Preview} */
  const found = await operate('/api/actions/preview', request);
  if (!found.possible) throw new Failure(400, 'refused', found.refusal);
  return found;
}

/** @param {Preview} p */
export function consequences(p) {
  return h('div.consequences', {},
    facts([
      p.issues > 0 && [t('対象銘柄数', 'Issues affected'), number(p.issues)],
      p.stopped_issues > 0 && [t('うち停止中', 'Of those, stopped now'), number(p.stopped_issues)],
      p.orders > 0 && [t('対象銘柄の板上の注文', 'Orders resting in them'), number(p.orders)],
      [t('接続中のログイン', 'Logins connected'), number(p.logged_in)],
      p.date && [t('対象日', 'Day'), p.date],
      p.orders_from && [t('注文受付の開始', 'Orders accepted from'), shortTime(p.orders_from)],
      p.trading_from && [t('売買の開始', 'Trading from'), shortTime(p.trading_from)],
    ]),
    p.too_late && h('p.warning', {}, t('再開できる時刻を過ぎているため、本日の立会は終了します。', 'It is too late to reopen: the day will end.')),
    p.warnings.map((warning) => h('p.warning', {}, verbatim(warning))));
}

/** @param {Arguments[string]} value */
const shown = (value) => (Array.isArray(value) ? value.map((file) => file.name).join(', ') : value === true ? t('はい', 'Yes') : String(value));

/** @param {Action} action @param {Arguments} given @returns {Promise<Question>} */
async function confirmation(action, given) {
  const request = { action: action.action, ...given };
  const found = await preview(request);
  const name = actionName(action.action);
  const forAll = action.group === 'books' && action.parameters.some((p) => p.type === 'issue') && !given.issue;
  return {
    title: t(`${name}を実行しますか？`, `${name}?`),
    body: [
      h('p', {}, either(action.effect)),
      forAll && h('p.warning', {}, t('全銘柄が対象です。', 'This applies to every issue.')),
      facts(action.parameters.map((p) => p.name in given && [either(p.label), shown(given[p.name])])),
      consequences(found),
    ],
    verb: t('実行する', name),
    grave: true,
    async run() {
      /** @type {{message: string}} */
      const { message } = await operate('/api/actions', request);
      return { title: t(`${name}を実行しました`, `${name}: done`), body: h('p', { id: 'outcome' }, verbatim(message)) };
    },
  };
}
