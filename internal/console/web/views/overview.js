import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { bytes, change, micros, nothing, number, price, realTime, roughly, trend } from '../lib/format.js';
import { t } from '../lib/language.js';
import { hasBooks } from '../lib/market.js';
import { alarmName } from '../lib/words.js';
import { fromZero, legend, logScale, timeChart } from '../parts/charts.js';
import { indices } from '../parts/indices.js';
import { lossVerdict } from '../parts/loss.js';
import { replicas } from '../parts/replicas.js';
import { catchingUp } from '../parts/standing.js';
import { tostnet } from '../parts/tostnet.js';
import { badge, bar, empty, facts, panel, table, verbatim, when } from '../parts/widgets.js';
/** @import {Child} from '../lib/dom.js' */
/** @import {Series} from '../parts/charts.js' */
/** @import {Group, Line, Market} from '../lib/types.js' */

export const overview = () => when(data.market(), (m) => (hasBooks() ? withBooks(m) : alone(m)));

/** @param {Market} m */
const losses = (m) => panel('loss', t('ベンダーの欠落', 'Vendors’ losses'), h('a', { href: '#connections' }, t('再送要求', 'Requests')), lossVerdict(m.loss));

/** ToSTNeT by itself. @param {Market} m */
function alone(m) {
  return h('div.stack', {}, m.cluster && replicas(m.cluster), h('div.columns.alone', {},
    m.tostnet && tostnet(m.tostnet, m.journal.failed),
    h('div.stack', {}, h('dl.figures', {}, storage(m)), alarms(m), groups(m), losses(m))));
}

/** @param {Market} m */
function withBooks(m) {
  return h('div.overview', {},
    h('div.summary', {}, figures(m), m.cluster && replicas(m.cluster),
      (m.indices > 0 || m.tostnet) && h('div.beside', {}, m.indices > 0 && indices(), m.tostnet && tostnet(m.tostnet, m.journal.failed))),
    chart(m, 'rate', t('流量（毎秒）', 'Rate per second'), roughly, fromZero, [
      { name: t('パケット', 'Packets'), of: (s) => Math.max(...s.datagrams) },
      { name: t('注文', 'Orders'), of: (s) => s.orders },
      { name: t('再送', 'Resent'), of: (s) => s.resent },
    ]),
    chart(m, 'latency', t('配信遅延', 'Latency, order to packet'), micros, logScale, [
      { name: t('中央値', 'Median'), of: (s) => s.p50_us || undefined },
      { name: '99%', of: (s) => s.p99_us || undefined },
    ]),
    groups(m),
    h('div.side', {}, alarms(m), losses(m), busiest()));
}

/** @param {string} name @param {string} value @param {Child} note @param {boolean} [wrong] */
const figure = (name, value, note, wrong) => h(`div.${wrong ? 'bad' : ''}`, {}, h('dt', {}, name), h('dd.value', {}, value), h('dd', {}, note));

/** @param {Market} m */
function figures(m) {
  const stopped = m.issues.halted + m.issues.refusing;
  return h('dl.figures', {},
    figure(t('注文／秒', 'Orders a second'), number(m.latest.orders), t(`処理待ち ${number(m.latest.waiting)}件`, `${number(m.latest.waiting)} waiting`)),
    figure(t('配信遅延（99%）', 'Latency, 99%'), m.latest.p99_us ? micros(m.latest.p99_us) : nothing, t('最大 ', 'slowest ') + (m.latest.max_us ? micros(m.latest.max_us) : nothing)),
    figure(t('板上の注文', 'Resting orders'), number(m.resting_orders), t(`接続中のログイン ${m.logged_in}`, `${m.logged_in} logged in`)),
    figure(t('売買停止銘柄', 'Issues stopped'), number(stopped), t(`全${number(m.issues.listed)}銘柄中`, `of ${number(m.issues.listed)} listed`), stopped > 0),
    storage(m));
}

/** @param {Market} m */
function storage(m) {
  const { disk, failed, durability } = m.journal;
  /** @type {Record<string, string|undefined>} */
  const promises = { sync: t('配信前にディスクへ同期', 'on disk before it is sent'), replicated: t('配信前に過半数が保存', 'on a majority before it is sent') };
  return [
    figure(t('ジャーナル', 'Journal'), failed ? t('障害', 'Failed') : bytes(m.journal.bytes),
      failed ? t('書き込みができません', 'nothing can be stored') : promises[durability] ?? `durability = ${durability}`, failed),
    figure(t('ディスクの空き', 'Disk free'), disk ? bytes(disk.free_bytes) : nothing,
      disk && [bar(disk.free_bytes / disk.total_bytes, 'gauge'), t(`全体 ${bytes(disk.total_bytes)}`, `of ${bytes(disk.total_bytes)}`)]),
  ];
}

/**
 * @param {Market} m @param {string} name @param {string} title
 * @param {(value: number) => string} format @param {typeof fromZero} scale @param {Series[]} series
 */
function chart(m, name, title, format, scale, series) {
  return panel(name, title, legend(series, m.latest, format), timeChart(title, series, data.samples().value ?? [], format, scale));
}

/** @param {Market} m @param {Line} line */
function lineCard(m, line) {
  const down = m.alarms.some((alarm) => alarm.standing && alarm.kind === `line_${line.name.toLowerCase()}`);
  const state = down ? badge('bad', t('障害', 'Down')) : m.multicast ? badge('ok', t('正常', 'Up')) : badge('bad', t('停止中', 'Off'));
  return h('div.line', {}, h('h3', {}, t(`${line.name}系`, `Line ${line.name}`), state), facts([
    [t('毎秒', 'A second'), number(line.rate)],
    [t('送信', 'Sent'), roughly(line.datagrams)],
    [t('送信失敗', 'Dropped'), roughly(line.dropped)],
    [t('送信待ち', 'Stalls'), roughly(line.stalls)],
  ]));
}

/** @param {Market} m */
function groups(m) {
  const most = Math.max(...m.groups.map((group) => group.rate));
  /** @param {Group} group */
  const tile = (group) => h('li', {},
    h('b', {}, group.number), h('span.sequence', {}, number(group.last)),
    h('span', { title: t('再立上げ回数', 'Reboot count') }, `R${group.reboots}`), h('span', {}, `${roughly(group.rate)}/s`),
    bar(group.rate / most, 'gauge'));
  /** @type {Record<string, string|undefined>} */
  const names = { mbo: 'FLEX MBO', standard: 'FLEX Standard', index: t('指数', 'Indices'), tostnet: 'ToSTNeT' };
  const feeds = [...new Set(m.groups.filter((group) => !group.itch).map((group) => group.feed))].sort((a, b) => Object.keys(names).indexOf(a) - Object.keys(names).indexOf(b));
  return panel('groups', t('回線とマルチキャストグループ', 'Lines and multicast groups'),
    feeds.length > 0 && t('グループ・最終通番・再立上げ回数（R）・毎秒パケット数', 'Group, last sequence number, reboot count (R), packets a second'),
    h('div.lines', {}, m.lines.map((line) => lineCard(m, line))),
    feeds.map((feed) => [h('h3', {}, names[feed] ?? feed), h('ul.tiles', {}, m.groups.filter((group) => group.feed === feed).map(tile))]),
    itch(m.groups));
}

/** @param {Group[]} all */
function itch(all) {
  const rows = all.flatMap((group) => (group.itch ? [{ ...group, ...group.itch }] : []));
  /** @type {Record<string, ReturnType<typeof badge>>} */
  const states = { waiting: badge('quiet', t('開始前', 'Not started')), open: badge('ok', t('配信中', 'Open')), ended: badge('quiet', t('終了', 'Ended')) };
  return rows.length > 0 && h('div.itch', {}, h('h3', {}, 'ITCH'), table('ITCH', [
    [t('グループ', 'Group'), (g) => [h('b', {}, g.number), ` ${g.name}`]],
    [t('セッション', 'Session'), (g) => [g.session, ' ', states[g.state]]],
    [t('最終通番', 'Last number'), (g) => number(g.last), 'number'],
    [t('毎秒', 'A second'), (g) => roughly(g.rate), 'number'],
    [t('SoupBinTCP 接続数', 'SoupBinTCP clients'), (g) => number(g.clients), 'number'],
  ], rows, ''));
}

/** @param {Market} m */
function alarms(m) {
  const details = new Map(data.operator().value?.status.alarms.map((alarm) => [alarm.number, alarm.detail]));
  const list = m.alarms.toSorted((a, b) => Number(b.standing) - Number(a.standing) || b.number - a.number);
  return panel('alarms', t('アラーム', 'Alarms'), '', list.length === 0 ? empty(t('アラームはありません。', 'No alarms.'))
    : h('ul.scroll', { tabindex: 0, 'aria-label': t('アラーム', 'Alarms') }, list.map((alarm) => h('li', {},
      h('time', {}, realTime(alarm.raised)),
      h('div', {}, alarmName(alarm.kind), verbatim(details.get(alarm.number) ?? '')),
      alarm.standing ? badge('bad', t('継続中', 'Standing')) : alarm.cleared && badge('quiet', t('解消', 'Cleared'))))));
}

function busiest() {
  const title = t('売買代金上位', 'Most traded');
  return panel('busiest', title, catchingUp(data.issues().value?.[0]) || h('a', { href: '#issues' }, t('全銘柄', 'All issues')), when(data.issues(), (issues) => table(title, [
    [t('銘柄', 'Issue'), (i) => h('a.issue', { href: `#issues/${i.code}` }, h('b', {}, i.code), i.name), 'clip'],
    [t('現在値', 'Last'), (i) => price(i.last), 'number'],
    [t('騰落率', 'Change'), (i) => h(`span.${trend(i.last, i.base_price)}`, {}, change(i.last, i.base_price).percent), 'number'],
  ], issues.filter((i) => i.value > 0).sort((a, b) => b.value - a.value).slice(0, 15), t('本日の約定はまだありません。', 'Nothing has traded yet.'))));
}
