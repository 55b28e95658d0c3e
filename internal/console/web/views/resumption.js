// The procedure: where it stands, and the criteria. Its steps are in steps.js.

import * as data from '../lib/data.js';
import { h, typed } from '../lib/dom.js';
import { nothing, shortTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { operate, signedIn } from '../lib/operator.js';
import { answerName, answers, stepName } from '../lib/words.js';
import { ask } from '../parts/dialog.js';
import { locked } from '../parts/signin.js';
import { badge, bar, button, field, panel, table, verbatim, when } from '../parts/widgets.js';
import { abandonButton, steps } from './steps.js';
/** @import {Answer, Criterion, Resumption, Tone} from '../lib/types.js' */

export function resumptionView() {
  if (!signedIn()) return locked();
  return when(data.resumption(), (r) => [progress(r), h('div.columns', {},
    h('div.stack', {},
      panel('step', stepName(r.next), r.next !== 'stop' && abandonButton(),
        h('div.stack', { id: `step-${r.next}`, 'data-key': r.next }, steps[r.next](r)),
        r.unsaved && h('p.warning', {}, t('手順の状態をディスクに保存できていません。', 'The procedure’s state is not on disk.'), verbatim(r.unsaved))),
      r.history.length > 0 && record(r)),
    h('div.stack', {}, criteria(r), poll(r)))]);
}

/** @param {Resumption} r */
function progress(r) {
  const names = Object.keys(steps);
  const at = names.indexOf(r.next);
  return h('ol.progress', { 'aria-label': t('再開手順', 'The procedure') }, names.map((name, i) => h(`li.${i < at ? 'done' : ''}`,
    { 'aria-current': i === at && 'step' }, h('b', {}, i < at ? '✓' : i + 1), stepName(name))));
}

/** @param {Resumption} r */
function record(r) {
  const title = t('経過', 'So far');
  return panel('', title, '', table(title, [
    [t('時刻', 'Time'), (s) => s.clock],
    [t('手順', 'Step'), (s) => stepName(s.step)],
    [t('実行者', 'Who'), (s) => s.who],
    [t('理由', 'Reason'), (s) => s.reason, 'prose'],
  ], r.history, ''));
}

/** @param {Resumption} r */
function criteria(r) {
  const { value, retail, brokers, met } = r.criteria;
  /** @param {string} name @param {Criterion} c @param {string} unit @param {string} need @param {number} full */
  const gauge = (name, c, unit, need, full) => h(`div.criterion.${c.met ? 'ok' : 'warn'}`, {},
    h('h3', {}, name), h('p', {}, h('b', {}, c.have), unit),
    bar(Number(c.have) / full, 'gauge', Number(c.need) / full),
    h('small', {}, need, h('span', {}, c.met ? t('✓ 充足', '✓ Met') : t('未達', 'Not met'))));
  const over = (/** @type {Criterion} */ c) => t(`${c.need}%超`, `over ${c.need}%`);
  /** @type {Record<string, string|undefined>} */
  const sources = {
    'built-in': t('シェアは組込みの架空の値です。', 'The shares are the built-in, made-up ones.'),
    none: t('参加者のシェアが未設定のため、基準を判定できません。', 'No participants file gives the shares, so the criteria cannot be met.'),
  };
  return panel('criteria', t('売買再開の基準', 'Criteria for resuming'),
    h('span', { id: 'criteria', role: 'status', 'data-met': String(met) }, met ? badge('ok', t('基準を満たしています', 'All met')) : badge('warn', t('基準を満たしていません', 'Not met'))),
    h('div.gauges', {},
      gauge(t('売買代金シェア', 'Share of trading value'), value, '%', over(value), 100),
      gauge(t('リテール売買代金シェア', 'Share of retail value'), retail, '%', over(retail), 100),
      gauge(t('リテール証券会社数', 'Retail brokers'), brokers, t('社', ''), t(`${brokers.need}社以上`, `at least ${brokers.need}`), 2 * Number(brokers.need))),
    sources[r.shares_from] && h('p.note', {}, sources[r.shares_from]));
}

/** @param {Answer} p */
function noteAnswer(p) {
  ask({
    title: t(`${p.participant} の回答を代理入力`, `Note the answer of ${p.participant}`),
    body: field(t('電話などで受けた回答', 'As given by telephone'), h('select', { name: 'answer' }, answers.map((value) => h('option', { value }, answerName(value))))),
    verb: t('記録する', 'Note it'),
    async run(entered) {
      await operate('/api/resumption', { step: 'answer', participant: p.participant, answer: typed(entered, 'answer') });
    },
  });
}

/** @param {Resumption} r */
function poll(r) {
  const title = t('取引参加者の回答', 'Participants’ answers');
  const count = `${r.participants.filter((p) => p.answer).length} / ${r.participants.length}`;
  const deadline = r.deadline && (r.poll_open ? t(`・期限 ${shortTime(r.deadline)}`, `, until ${shortTime(r.deadline)}`) : t('・締切済み', ', closed'));
  /** @type {Record<string, Tone|undefined>} */
  const tones = { full: 'ok', none: 'bad', '': 'quiet' };
  return panel('answers', title, t(`回答 ${count}`, `${count} answered`) + deadline, table(title, [
    [t('参加者', 'Participant'), (p) => h('bdi', {}, p.participant)],
    [t('売買代金', 'Value'), (p) => `${p.value_share}%`, 'number'],
    [t('リテール', 'Retail'), (p) => `${p.retail_share}%`, 'number'],
    [t('回答', 'Answer'), (p) => badge(tones[p.answer] ?? 'info', answerName(p.answer))],
    [t('回答者', 'By'), (p) => (p.answer ? `${p.by} ${p.clock.slice(0, 5)}` : p.can_log_in ? nothing : t('ログインなし', 'has no login')), 'minor'],
    [t('操作', 'Action'), (p) => r.next === 'decide' && button(t('代理入力', 'Note'), () => noteAnswer(p), 'small', { 'data-participant': p.participant }), 'number'],
  ], r.participants, t('取引参加者が設定されていません。', 'No participants are configured.')));
}
