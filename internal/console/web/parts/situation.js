// What is wrong and what to do next, the gravest first. The advice is the runbook's.

import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { bytes, number, realTime, shortTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { hasBooks, isPTS } from '../lib/market.js';
import { alarmName, stageName, stateName, stepName, tostnetName } from '../lib/words.js';
import { actionButton } from './act.js';
/** @import {Child} from '../lib/dom.js' */
/** @import {Market, Tone} from '../lib/types.js' */

/** @typedef {{tone: Tone, what: string, next: string, way?: Child}} Finding */

const recentAlarmMs = 10 * 60 * 1000;
const leastFreeBytes = 2e9;

/** @param {string} view @param {string} label */
const link = (view, label) => location.hash !== `#${view}` && h('a.button', { href: `#${view}` }, label);
const toNotices = () => link('notices', t('お知らせを掲載', 'Post an update'));
const toConnections = () => link('connections', t('接続状況を見る', 'See connections'));

/** @returns {Record<string, Omit<Finding, 'what'>>} */
function alarmAdvice() {
  const line = t('もう一方の回線とTCPで配信は継続しています。回線を復旧してください。', 'The other line and TCP carry the feed. Mend the line.');
  const flood = t('大量に発注している参加者を確認し、必要なら発注を停止してください。', 'Find who is flooding, and ban the login if it goes on.');
  const disk = t('売買は継続しています。データ用ディスクを確認してください。', 'Trading goes on. Check the data folder’s disk.');
  return {
    replicas: { tone: 'warn', next: t('売買は継続しています。もう1台を失う前に復旧してください。', 'Trading goes on. Bring it back before another fails.') },
    line_a: { tone: 'warn', next: line },
    line_b: { tone: 'warn', next: line },
    queue: { tone: 'warn', next: flood, way: toConnections() },
    throttle: { tone: 'warn', next: flood, way: toConnections() },
    capacity: { tone: 'warn', next: flood, way: toConnections() },
    files: { tone: 'warn', next: disk },
    notice_due: { tone: 'warn', next: t('進展がなくても続報を掲載してください。', 'Post one, even if nothing has changed.'), way: toNotices() },
    webhook: { tone: 'warn', next: t('送信先を確認してください。公開ページには掲載されています。', 'Check the receiver. The status page has every notice.') },
    records: { tone: 'warn', next: t('記録はメモリ上にしかありません。停止する前にディスクを復旧してください。', 'They are only in memory. Mend the disk before you stop the process.') },
    checkpoint: { tone: 'warn', next: disk },
    sequence_numbers: { tone: 'warn', next: t('使い切ると新規注文を受け付けられません。参加者に周知してください。', 'New orders will be refused when they run out. Tell the participants.'), way: toNotices() },
    reboots: { tone: 'warn', next: t('本日はリセットと再立上げを控えてください。', 'Avoid further resets and reboots today.') },
    primary: { tone: 'warn', next: t('基準値段は据え置きです。ファイルを直して取り込んでください。', 'The base prices stand. Mend the file, and load it.'), way: actionButton('load-primary') },
    auction_market: { tone: 'warn', next: t('最後に受信した値段で取引を継続しています。立会市場を確認し、必要なら中断してください。', 'Trades go by the last known prices. Check the auction market, and suspend if need be.'), way: actionButton('tostnet-suspend') },
    large_order: isPTS()
      ? { tone: 'warn', next: t('発注した参加者に確認し、誤発注であれば売買を停止してください。', 'Confirm it with the participant. If it is an error, halt the issue.'), way: actionButton('halt') }
      : { tone: 'warn', next: t('発注した参加者に確認し、誤発注であれば付合せを留保してください。', 'Confirm it with the participant. If it is an error, hold the issue.'), way: actionButton('hold') },
  };
}

/** @param {Market} m @returns {Finding[]} */
function alarms(m) {
  const current = m.alarms.filter((a) => a.standing || (!a.cleared && m.latest.at_ms - Date.parse(a.raised) < recentAlarmMs));
  const kinds = new Set(current.map((alarm) => alarm.kind));
  kinds.delete('journal');
  if (m.cluster?.state !== 'ok') kinds.delete('replicas');
  /** @type {Finding[]} */
  const found = [];
  if (kinds.has('line_a') && kinds.has('line_b') && m.multicast) {
    for (const line of ['line_a', 'line_b']) kinds.delete(line);
    found.push({
      tone: 'bad', what: t('A系・B系とも送信できません', 'Both lines are down'), way: actionButton('multicast-off', {}),
      next: t('マルチキャストを停止し、回線の復旧後に再開してください。TCPとファイルは利用できます。', 'Turn multicast off, and on again once they are mended. Vendors have TCP and the files.'),
    });
  }
  const advice = alarmAdvice();
  /** @type {Omit<Finding, 'what'>} */
  const otherwise = { tone: 'warn', next: t('概況のアラーム欄で詳細を確認してください。', 'Read the alarm in the overview.') };
  return [...found, ...[...kinds].map((kind) => ({ what: alarmName(kind), ...(advice[kind] ?? otherwise) }))];
}

/** @param {Market} m @returns {Finding|false} */
function trading(m) {
  const state = data.status().value?.markets[0];
  const step = data.resumption().value?.next ?? 'stop';
  const stopped = m.issues.halted + m.issues.refusing;
  const toProcedure = link('resumption', t('再開手順へ', 'Go to the procedure'));
  if (m.journal.failed) {
    return {
      tone: 'bad', what: t('ジャーナル障害のため売買を停止しています', 'The journal has failed, and trading has stopped'), way: toNotices(),
      next: !hasBooks() ? t('ディスクを復旧し、再起動してください。', 'Free or mend the disk, and restart.') : t('ディスクを復旧し、--halted を付けて再起動したうえで、売買を再開してください。', 'Free or mend the disk, restart with --halted, and then resume.'),
    };
  }
  if (m.cluster?.state === 'no-majority') {
    return {
      tone: 'bad', what: t('レプリカの過半数に接続できず、注文受付と配信を停止しています', 'No majority of replicas: orders are refused, and the feed is silent'),
      next: t('他のレプリカを起動するか、ネットワークを復旧してください。このレプリカだけが孤立している場合は、他で売買が継続しています。', 'Start the others, or mend the network. If only this one is cut off, they are trading without it.'),
    };
  }
  if (m.cluster?.state === 'no-leader') {
    return { tone: 'bad', what: t('リーダーが不在です', 'No replica leads'), next: t('続く場合は kehai ctl status で原因を確認してください。', 'If this lasts, kehai ctl status says why.') };
  }
  if (!m.responsive) {
    return {
      tone: 'bad', what: t('付合せ処理が応答していません', 'The matcher does not answer'),
      next: t('ディスクとホストの負荷を確認してください。時刻と銘柄の状態は最後に取得したものです。', 'Check the disk and the host’s load. The clock and the issues’ states are the last known.'),
    };
  }
  if (!hasBooks()) return false;
  if (step !== 'stop') {
    const what = t('売買再開の手順を実施中です', 'The resumption procedure is under way');
    return { tone: 'bad', what, next: stepName(step), way: toProcedure };
  }
  if (state?.state === 'resuming') return { tone: 'info', what: stateName(state.state), next: opening(state) || (isPTS() ? '' : t('板寄せにより売買を再開します。', 'Trading restarts by auction.')) };
  if (m.outside_hours || stopped === m.issues.listed) {
    return {
      tone: 'bad', what: m.issues.halted === m.issues.listed && !isPTS() ? t('全銘柄の売買を停止しています', 'Every issue is halted') : t('全銘柄の売買と注文受付を停止しています', 'Trading has stopped, and orders are refused'),
      next: t('板が正しければ売買を再開し、信頼できなければ再開手順に進んでください。', 'If the books are sound, resume. If they cannot be trusted, follow the procedure.'),
      way: [actionButton('resume', {}), toProcedure],
    };
  }
  return stopped > 0 && {
    tone: 'info', what: t(`${number(stopped)}銘柄が売買停止中です`, `${number(stopped)} ${stopped === 1 ? 'issue is' : 'issues are'} stopped`),
    next: t('停止の事由が解消したら再開してください。', 'Resume each once its cause has gone.'), way: link('issues?stopped', t('銘柄を見る', 'See which')),
  };
}

/** @param {{orders_from: string, trading_from: string}} times */
function opening({ orders_from: orders, trading_from: open }) {
  if (open && open === orders) return t(`${shortTime(open)} に注文受付と売買を開始する予定です。`, `Orders and trading from ${shortTime(open)}.`);
  return open && t(`注文受付 ${shortTime(orders)}、売買開始 ${shortTime(open)} の予定です。`, `Orders from ${shortTime(orders)}, and trading from ${shortTime(open)}.`);
}

/** @param {Market} m @returns {(Finding|false)[]} */
function others(m) {
  const free = m.journal.disk?.free_bytes ?? Infinity;
  const suspended = m.tostnet?.suspended.map(tostnetName).join(t('、', ', '));
  return [
    Boolean(suspended) && {
      tone: 'warn', what: t(`立会外取引を中断しています（${suspended}）`, `Suspended on ToSTNeT: ${suspended}`), way: actionButton('tostnet-reopen'),
      next: t('中断の事由が解消したら再開してください。', 'Reopen once the cause has gone.'),
    },
    !m.multicast && {
      tone: 'bad', what: t('マルチキャスト配信を停止しています', 'Multicast is off'), way: actionButton('multicast-on', {}),
      next: t('回線が復旧したら配信を再開してください。', 'Turn it on once the lines are mended.'),
    },
    m.disconnected && {
      tone: 'bad', what: t('参加者の接続を遮断しています', 'Participants are disconnected'), way: actionButton('reconnect', {}),
      next: (isPTS() ? t('参加者の注文は失効しました。', 'Their orders have expired. ') : t('板上の注文は約定します。', 'Their resting orders can still trade. '))
        + t('準備ができたら接続を再開してください。', 'Allow logins when you are ready.'),
    },
    free < leastFreeBytes && {
      tone: 'warn', what: free === 0 ? t('ディスクに空きがありません', 'The disk is full') : t(`ディスクの空きが残り ${bytes(free)} です`, `Only ${bytes(free)} of disk is left`),
      next: (m.journal.failed ? '' : t('空きがなくなると売買が停止します。', 'Trading stops when it is full. ')) + t('古いデータを移してください。', 'Move old days away.'),
    },
    m.loss.verdict === 'everyone' && {
      tone: 'warn', what: t('各ベンダーで同じパケットが欠落しています', 'Vendors are losing the same packets'), way: toConnections(),
      next: t('取引所側のネットワークを確認してください。', 'Check the network on the exchange’s side.'),
    },
    Boolean(data.status().value?.incidents[0]?.open) && {
      tone: 'info', what: t('障害情報を公表中です', 'An incident is open on the status page'), way: toNotices(),
      next: t('少なくとも30分ごとに続報を掲載してください。', 'Post an update at least every 30 minutes.'),
    },
  ];
}

/** @returns {Finding[]} */
function findings() {
  const { value: m, stale, at } = data.market();
  if (stale) {
    return [{
      tone: 'bad',
      what: t('取引所に接続できません', 'No connection to the exchange') + (m ? t(`（表示は ${realTime(at)} 時点）`, `: this is how it stood at ${realTime(at)}`) : ''),
      next: t('再接続を試みています。プロセスが停止していれば起動してください。', 'Still trying. If the process has died, start it again: ')
        + (hasBooks() && !isPTS() ? t('受付済みの注文は失われません。', 'it keeps every acknowledged order.') : t('約定は失われません。', 'it keeps every trade.')),
    }];
  }
  if (!m) return [{ tone: 'quiet', what: t('接続しています…', 'Connecting…'), next: '' }];
  const order = ['bad', 'warn', 'info'];
  const found = [trading(m), ...alarms(m), ...others(m)].filter((finding) => finding !== false);
  if (found.length > 0) return found.sort((a, b) => order.indexOf(a.tone) - order.indexOf(b.tone));
  return [{ tone: 'ok', what: t('正常に稼働しています', 'All is well'), next: (!m.phase.endsWith('-trading') && opening(m)) || stageName(m.stage) }];
}

const signs = { ok: '✓', info: 'i', warn: '!', bad: '!', quiet: '…' };

export function situation() {
  return findings().map(({ tone, what, next, way }) => h(`div.finding.${tone}`, {},
    h('span.sign', { 'aria-hidden': 'true' }, signs[tone]),
    h('strong', {}, what),
    h('p', {}, (tone === 'bad' || tone === 'warn') && h('b', {}, t('次の対応', 'Next')), next),
    h('div.ways', {}, way)));
}
