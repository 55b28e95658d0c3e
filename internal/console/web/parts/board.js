import { h } from '../lib/dom.js';
import { decimalsOf, number, price, trend } from '../lib/format.js';
import { t } from '../lib/language.js';
import { isPTS } from '../lib/market.js';
import { bar } from './widgets.js';
/** @import {Child} from '../lib/dom.js' */
/** @import {Issue, Level} from '../lib/types.js' */

const depth = 10;

/** @returns {Record<string, [sign: string, meaning: string]>} */
const marks = () => ({
  'before-opening': ['前', t('寄前気配', 'before an auction')],
  'before-closing': ['引', t('引前気配', 'before the close')],
  special: ['特', t('特別気配', 'special quote')],
  sequential: ['連', t('連続約定気配', 'sequential trade quote')],
});

/** @param {string} name */
function mark(name) {
  const [sign, meaning] = marks()[name] ?? [];
  return sign && h(`abbr.mark.${name}`, { title: meaning, lang: 'ja' }, sign);
}

/** Each side always has ten rows, so the best prices stay where the eye left them. @param {Issue} issue */
export function board(issue) {
  const { asks, bids } = issue;
  const levels = [...asks.levels, ...bids.levels];
  const most = Math.max(...levels.map((level) => level.quantity));
  const decimals = decimalsOf(levels.map((level) => level.price));
  const shares = (/** @type {number} */ n) => n > 0 && h('span', {}, number(n));

  /** @param {string} look @param {Child} ask @param {Child} middle @param {Child} bid */
  const row = (look, ask, middle, bid) => h(`tr.${look}`, {}, h('td.ask', {}, ask), h('th', { scope: 'row' }, middle), h('td.bid', {}, bid));

  /** @param {'ask'|'bid'} side @param {Level[]} from */
  const rows = (side, from) => Array.from({ length: depth }, (_, i) => {
    const level = from[i];
    const look = i === 0 ? `best-${side}` : '';
    if (!level) return row(look, '', '', '');
    const cell = [bar(level.quantity / most, side), mark(level.mark), shares(level.quantity)];
    const yen = h(`span.${trend(level.price, issue.base_price)}.${level.price === issue.last ? 'last' : ''}`, {}, price(level.price, decimals));
    return side === 'ask' ? row(look, cell, yen, '') : row(look, '', yen, cell);
  });

  return [
    h('table.board', { id: 'board', 'aria-label': t('板', 'Board') },
      h('thead', {}, h('tr', {}, [t('売数量', 'Sell'), t('値段', 'Price'), t('買数量', 'Buy')].map((title) => h('th', { scope: 'col' }, title)))),
      h('tbody', {},
        !isPTS() && row('sum', shares(asks.market), t('成行', 'Market'), shares(bids.market)),
        row('sum', shares(asks.beyond), 'OVER', ''),
        rows('ask', asks.levels).reverse(),
        rows('bid', bids.levels),
        row('sum', '', 'UNDER', shares(bids.beyond)))),
    issue.off_feed && h('p.warning', {}, t('この銘柄は ITCH で配信できないため、板を表示できません。売買は行われます。', 'ITCH cannot carry this issue, so it has no board here. It still trades.')),
    !isPTS() && h('p.key', {}, Object.entries(marks()).map(([name, [, meaning]]) => h('span', {}, mark(name), meaning))),
  ];
}
