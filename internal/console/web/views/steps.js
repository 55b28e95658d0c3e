// Each step of the resumption procedure: what to do, and its confirmation.

import * as data from '../lib/data.js';
import { form, h, typed, typedNarrow } from '../lib/dom.js';
import { number, shortTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { isPTS } from '../lib/market.js';
import { operate, save } from '../lib/operator.js';
import { stepName } from '../lib/words.js';
import { consequences, preview } from '../parts/act.js';
import { attempt } from '../parts/dialog.js';
import { button, facts, field, table, timeOfDay, when } from '../parts/widgets.js';
/** @import {Child} from '../lib/dom.js' */
/** @import {Arguments, Resumption, Times} from '../lib/types.js' */

/**
 * @param {Arguments & {step: string}} request @param {string} effect
 * @param {{reason?: 'needed'|'optional', action?: Arguments, more?: Child}} [options] action is previewed
 */
function take(request, effect, { reason, action, more } = {}) {
  const name = stepName(request.step);
  const label = reason === 'needed' ? t('理由（監査ログに記録されます）', 'Reason, for the audit log') : t('理由（基準によらない場合は必須）', 'Reason, needed only for an override');
  void attempt(name, async () => ({
    title: name,
    body: [h('p', {}, effect), h('div', {}, more), action && consequences(await preview(action)),
      reason && field(label, h('textarea', { name: 'reason', rows: 2, required: reason === 'needed' }))],
    verb: t('実行する', 'Confirm'),
    grave: true,
    async run(entered) {
      await operate('/api/resumption', reason ? { ...request, reason: typed(entered, 'reason') } : request);
    },
  }));
}

/** @param {string} label @param {() => void} onclick */
const onward = (label, onclick) => h('div.ways', {}, button(label, onclick, 'primary', { id: 'onward' }));

/** @param {string} text */
const lead = (text) => h('p.lead', {}, text);

/** @param {Omit<Times, 'breaches'>} times */
const timeFacts = (times) => facts([[t('注文受付の開始', 'Orders from'), shortTime(times.orders_from)], [t('売買の再開', 'Trading from'), shortTime(times.trading_from)]]);

/** @param {Times} times */
function breaches(times) {
  /** @type {Record<string, string|undefined>} */
  const names = {
    reconnect: t('再接続の時間が15分未満です。', 'Under 15 minutes are left to reconnect.'),
    acceptance: t('注文受付の時間が15分未満です。', 'Orders are accepted for under 15 minutes.'),
    latest: t('注文受付の開始が14:30を過ぎます。', 'Order acceptance begins after 14:30.'),
    close: t('終了までに十分な取引時間が残りません。', 'Too little trading would be left before the close.'),
  };
  return h('div', {}, times.breaches.map((breach) => h('p.warning', {}, names[breach] ?? breach)));
}

/** @param {Resumption} r */
function stop(r) {
  /** @type {Record<string, string|undefined>} */
  const endings = {
    resumed: t('前回の手順は、売買の再開をもって完了しました。', 'The last procedure ended with trading set to resume.'),
    not_resumed: t('前回の手順は、再開しない判断で終了しました。', 'The last procedure ended with a decision not to resume.'),
    abandoned: t('前回の手順は中止されました。', 'The last procedure was abandoned.'),
  };
  const effect = (isPTS() ? t('板上の注文はすべて失効します。', 'Every resting order expires. ') : '') + t('全銘柄の付合せを止め、注文を受付時間外として拒否します。第一報は自動で公表されます。',
    'Matching stops in every issue, and orders are rejected as outside hours. The first public notice is posted automatically.');
  return [
    endings[r.ended] && h('p.ended', { id: 'ended' }, endings[r.ended]),
    lead(t('板が信頼できず、再立上げが必要なときの手順です。まず注文の受付を止めます。', 'This is for a day on which the books cannot be trusted, and the exchange must reboot. First, stop orders.')),
    onward(t('注文受付を停止して開始', 'Stop orders and begin'), () => take({ step: 'stop' }, effect, { action: { action: 'outside-hours' } })),
  ];
}

function check() {
  const title = t('参加者別の約定', 'Executions by participant');
  /** @param {string} name */
  const fetchList = (name) => attempt(title, () => save(`/api/executions.csv?participant=${encodeURIComponent(name)}`, `executions-${name}.csv`));
  return [
    lead(t('成立済みの約定は再立上げ後も有効です。各参加者と照合してください。参加者は /poll から自社分を取得できます。',
      'Trades that were made will stand. Agree them with each participant, who can fetch its own list at /poll.')),
    onward(t('約定を確認した', 'Executions are checked'), () => take({ step: 'check' }, t('約定を確認したことを記録します。', 'This notes that the executions have been checked.'))),
    when(data.executions(), ({ participants }) => table(title, [
      [t('参加者', 'Participant'), (p) => h('bdi', {}, p.participant)],
      [t('約定件数', 'Executions'), (p) => number(p.executions), 'number'],
      [t('うち取消し', 'Cancelled'), (p) => number(p.cancelled), 'number'],
      [t('一覧', 'List'), (p) => button('CSV', () => fetchList(p.participant), 'small'), 'number'],
    ], participants, t('本日の約定はありません。', 'Nothing has traded today.'))),
  ];
}

/** @param {string} label @param {boolean} first */
function deadlineForm(label, first) {
  /** @param {FormData} entered */
  const submit = (entered) => {
    const deadline = typedNarrow(entered, 'deadline');
    take({ step: 'poll', deadline }, t(`${deadline || '30分後'}を期限として、各参加者に売買の可否を照会します。`, `Participants can answer until ${deadline || '30 minutes from now'}.`));
  };
  return form('deadline', submit, h('div.row', {},
    field(t('回答期限（空欄は30分後）', 'Deadline (empty: in 30 minutes)'), h('input', { name: 'deadline', ...timeOfDay })),
    h(`button.${first ? 'primary' : ''}`, { id: first && 'onward' }, label)));
}

const whereToAnswer = () => h('p', {}, t('参加者の回答ページ：', 'Participants answer at '), h('a', { href: '/poll' }, `${location.origin}/poll`));

function poll() {
  return [
    lead(t('再立上げ後の売買に参加できるかを、各参加者に照会します。', 'Ask each participant whether it can trade after a reboot.')),
    whereToAnswer(),
    deadlineForm(t('意見聴取を開始', 'Open the poll'), true),
  ];
}

/** @param {Resumption} r */
function decide(r) {
  const { met } = r.criteria;
  /** @param {boolean} yes @param {string} label @param {string} effect */
  function choice(yes, label, effect) {
    const against = yes !== met && h('p.warning', {}, t('基準と異なる判断です。', 'This goes against the criteria.'));
    const reason = against ? 'needed' : yes ? undefined : 'optional';
    return button(label, () => take({ step: 'decide', resume: yes }, effect, { reason, more: against }), yes && met ? 'primary' : '', { id: yes && 'onward' });
  }
  return [
    lead(met ? t('基準を満たしました。売買の再開を決定できます。', 'The criteria are met. You can decide to resume.')
      : t('まだ基準を満たしていません。回答を待つか、再開しないことを決定してください。', 'The criteria are not met. Wait for more answers, or decide not to resume.')),
    h('div.ways', {},
      choice(true, met ? t('再開を決定', 'Decide to resume') : t('基準によらず再開', 'Resume all the same'), t('本日中の売買再開を決定します。時刻は次の手順で決めます。', 'Trading is to resume today. The times come next.')),
      choice(false, t('本日は再開しない', 'Do not resume today'), t('手順を終了し、売買は停止したままになります。', 'The procedure ends, and the market stays stopped.'))),
    whereToAnswer(),
    deadlineForm(t('期限を変更', 'Move the deadline'), false),
  ];
}

/** @param {Resumption} r @param {boolean} first */
function timesForm(r, first) {
  /** @param {FormData} entered */
  const submit = (entered) => {
    const open = typedNarrow(entered, 'trading_from');
    const times = { orders_from: isPTS() ? open : typedNarrow(entered, 'orders_from'), trading_from: open };
    take({ step: 'schedule', ...times }, t('次の時刻を公開ページで公表します。', 'These times are announced on the status page.'), { reason: 'optional', more: timeFacts(times) });
  };
  /** @param {'orders_from'|'trading_from'} name */
  const input = (name) => h('input', { name, ...timeOfDay, required: true, value: r.proposal[name].slice(0, 5) });
  return form('times', submit, h('div.row', {},
    isPTS() ? field(t('注文受付・売買の再開', 'Orders and trading from'), input('trading_from'))
      : [field(t('注文受付の開始', 'Orders from'), input('orders_from')), field(t('売買の再開', 'Trading from'), input('trading_from'))],
    h(`button.${first ? 'primary' : ''}`, { id: first && 'onward' }, first ? t('時刻を公表', 'Announce the times') : t('時刻を変更', 'Change the times'))));
}

/** @param {Resumption} r */
function schedule(r) {
  return [
    lead(isPTS() ? t('再接続に15分以上を確保した案です。注文受付と売買は同時に始まります。', 'The proposal leaves at least 15 minutes to reconnect. Orders and trading begin together.') : t('再接続に15分以上、注文受付に15分以上を確保した案です。注文受付は14:30までに開始します。',
      'The proposal leaves at least 15 minutes to reconnect and 15 for orders, which must begin by 14:30.')),
    breaches(r.proposal), timesForm(r, true),
  ];
}

/** @param {Resumption} r */
function reboot(r) {
  const times = r.schedule ?? r.proposal;
  const effect = t('板上の注文をすべて失効させ、配信を新しい通番から始め直します。成立済みの約定は有効です。元には戻せません。',
    'Every resting order is invalidated, and the feeds begin again from new numbers. Trades stand. This cannot be undone.');
  const action = { action: 'reboot', orders_from: times.orders_from, trading_from: times.trading_from };
  return [
    lead(t('時刻を公表しました。再接続の時間を確保するため、速やかに再立上げを行ってください。', 'The times are announced. Reboot soon, so that participants have their time to reconnect.')),
    timeFacts(times), breaches(times),
    onward(t('再立上げを行う', 'Reboot'), () => take({ step: 'reboot' }, effect, { action, reason: 'optional' })),
    timesForm(r, false),
  ];
}

/** @param {Resumption} r */
function resume(r) {
  const effect = t('接続とマルチキャストを止めていた場合は再開します。売買は公表した時刻に始まります。',
    'Logins and multicast are turned on, if either was off. Trading restarts at the time announced.');
  return [
    lead(t('再立上げが完了しました。参加者を受け入れて、手順を完了してください。', 'The exchange has rebooted. Let the participants back in to finish.')),
    timeFacts(r.schedule ?? r.proposal),
    onward(t('手順を完了する', 'Finish the procedure'), () => take({ step: 'resume' }, effect)),
  ];
}

/** In their order. @type {Record<string, (r: Resumption) => Child>} */
export const steps = { stop, check, poll, decide, schedule, reboot, resume };

export function abandonButton() {
  const effect = t('手順を終了します。市場は現在の状態のままです。', 'The procedure ends, and the market is left as it is.');
  return button(stepName('abandon'), () => take({ step: 'abandon' }, effect, { reason: 'needed' }), 'small');
}
