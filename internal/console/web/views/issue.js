import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { change, decimalsOf, nothing, number, price, roughly, trend } from '../lib/format.js';
import { t } from '../lib/language.js';
import { isPTS } from '../lib/market.js';
import { actionButton } from '../parts/act.js';
import { board } from '../parts/board.js';
import { priceChart } from '../parts/charts.js';
import { catchingUp, isStopped, standing } from '../parts/standing.js';
import { badge, empty, facts, panel, table, when } from '../parts/widgets.js';
/** @import {Issue} from '../lib/types.js' */

const noTrades = () => t('本日の約定はまだありません。', 'Nothing has traded yet.');

/** @param {string} code */
export function issueView(code) {
  return when(data.issue(code), (issue) => h('div.issue-page', {}, quote(issue), h('section.panel.depth', {}, board(issue)), chart(issue), trades(issue)));
}

/** @param {Issue} i */
function quote(i) {
  const { yen, percent } = change(i.last, i.base_price);
  const priced = (/** @type {string} */ p) => h(`span.${trend(p, i.base_price)}`, {}, price(p));
  const given = { issue: i.code };
  return h('section.panel.quote', {},
    h('div.title', {},
      h('h2', {}, h('b', {}, i.code), h('bdi', { id: 'issue-name' }, i.name)),
      h('span', { id: 'issue-state' }, standing(i), catchingUp(i), i.short_restricted && badge('quiet', t('空売り価格規制', 'Short-sale rule'))),
      h(`p.last.${trend(i.last, i.base_price)}`, {}, h('b', {}, price(i.last)), i.last && `${yen} (${percent})`),
      h('div.ways', {}, isStopped(i) ? actionButton('resume', given) : actionButton('halt', given), !isPTS() && actionButton('refuse-orders', given))),
    facts([
      [t('始値', 'Open'), priced(i.open)],
      [t('高値', 'High'), priced(i.high)],
      [t('安値', 'Low'), priced(i.low)],
      [t('基準値段', 'Base price'), price(i.base_price)],
      [t('制限値幅', 'Daily limits'), i.upper_limit ? `${price(i.lower_limit)} – ${price(i.upper_limit)}` : nothing],
      ['VWAP', i.volume ? price((i.value / i.volume).toFixed(2)) : nothing],
      [t('売買高', 'Volume'), number(i.volume)],
      [t('売買代金', 'Value'), t(`${roughly(i.value)}円`, `¥${roughly(i.value)}`)],
      [t('売買単位', 'Unit'), number(i.unit)],
    ]));
}

/** @param {Issue} i */
function chart(i) {
  const drawn = i.minutes.length > 0 ? priceChart(i.minutes, i.base_price) : { chart: empty(noTrades()), caption: '' };
  return panel('prices', t('チャート', 'Prices'), drawn.caption, drawn.chart);
}

/** @param {Issue} i */
function trades(i) {
  const title = t('歩み値', 'Trades');
  const decimals = decimalsOf(i.trades.map((trade) => trade.price));
  const rows = i.trades.map((trade, n) => ({ ...trade, move: trend(trade.price, i.trades[n + 1]?.price ?? '') }));
  /** @type {Record<string, string>} */
  const arrows = { up: '▲ ', down: '▼ ', flat: '' };
  return panel('trades', title, '', table(title, [
    [t('時刻', 'Time'), (r) => r.time.slice(0, 12)],
    [t('約定値段', 'Price'), (r) => h(`span.${r.move}`, {}, h('small', {}, arrows[r.move]), price(r.price, decimals)), 'number'],
    [t('数量', 'Shares'), (r) => number(r.quantity), 'number'],
    [t('約定番号', 'Match ID'), (r) => r.match_id, 'number.minor'],
  ], rows, noTrades()));
}
