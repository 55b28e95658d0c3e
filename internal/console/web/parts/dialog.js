// The page's one modal dialog. The browser keeps the focus inside it, and gives it back afterwards.

import { asFailure } from '../lib/api.js';
import { byId, form, h, patch } from '../lib/dom.js';
import { t } from '../lib/language.js';
import { refresh } from '../lib/live.js';
import { button, complaint } from './widgets.js';
/** @import {Failure} from '../lib/api.js' */
/** @import {Child} from '../lib/dom.js' */

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {Child} body
 * @property {string} [verb] on the button that goes on; with none it can only be closed
 * @property {boolean} [grave] going on changes the market, so the focus begins on Cancel
 * @property {(data: FormData) => Promise<Question|void>} [run] may lead to another question
 */

const dialog = () => /** @type {HTMLDialogElement} */ (byId('dialog'));
let asked = 0;

/** @param {Question} question */
export function ask(question) {
  const number = ++asked;
  let busy = false;

  /** @param {FormData} data */
  async function submit(data) {
    if (busy || !question.run) return;
    busy = true;
    draw();
    try {
      const next = await question.run(data);
      if (number === asked && next) ask(next);
      else if (number === asked) dialog().close();
    } catch (thrown) {
      busy = false;
      if (number === asked) draw(asFailure(thrown));
    }
    refresh();
  }

  /** @param {Failure} [failure] */
  function draw(failure) {
    const inDoubt = question.grave && failure?.status === 0;
    const [shown] = dialog().getElementsByClassName('ending');
    const ending = h('div.ending', {}, complaint(failure),
      h('p.note', {}, inDoubt && t('実行された可能性があります。再実行の前に監査ログを確認してください。', 'It may have been done: see the audit log before trying again.')),
      h('footer', {},
        button(question.verb ? t('キャンセル', 'Cancel') : t('閉じる', 'Close'), () => dialog().close(), 'dismiss'),
        question.verb && h(`button.${question.grave ? 'grave' : 'primary'}`, { id: 'confirm', 'aria-disabled': String(busy) }, question.verb)));
    if (shown) patch(shown, [...ending.childNodes]);
    else dialog().append(form('question', submit, h('h2', { id: 'dialog-title' }, question.title), h('div.body', {}, question.body), ending));
    if (!dialog().open) dialog().showModal();
  }

  dialog().replaceChildren();
  draw();
  const first = dialog().querySelector('input, select, textarea') ?? dialog().querySelector(question.verb && !question.grave ? '#confirm' : '.dismiss');
  if (first instanceof HTMLElement) first.focus();
}

/** Does some work, and asks what it leads to, or says why it failed. @param {string} title @param {() => Promise<Question|void>} work */
export async function attempt(title, work) {
  try {
    const question = await work();
    if (question) ask(question);
  } catch (thrown) {
    ask({ title, body: complaint(asFailure(thrown)) });
  }
}
