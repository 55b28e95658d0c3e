// ToSTNeT's state and latest trades.

import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { decimalsOf, number, price, roughly } from '../lib/format.js';
import { t } from '../lib/language.js';
import { tostnetName } from '../lib/words.js';
import { actionButton } from './act.js';
import { catchingUp } from './standing.js';
import { badge, facts, panel, table, when } from './widgets.js';
/** @import {ToSTNeT} from '../lib/types.js' */

const mostNamed = 20;

/** @param {ToSTNeT} state @param {boolean} failed @param {string} market */
function standing({ open, closing_open: closing, suspended }, failed, market) {
  if (failed) return badge('bad', t('障害', 'Failed'));
  if (suspended.includes(market)) return badge('bad', t('中断中', 'Suspended'));
  return (market === 'closing' ? closing : open) ? badge('ok', t('取引可', 'Open')) : badge('quiet', t('時間外', 'Closed'));
}

/** @param {string[]} codes */
const named = (codes) => (codes.length === 0 ? t('なし', 'None') : codes.slice(0, mostNamed).join(' ') + (codes.length > mostNamed ? ` … (${number(codes.length)})` : ''));

/** @param {ToSTNeT} state @param {boolean} failed */
export function tostnet(state, failed) {
  const title = t('立会外取引（ToSTNeT）', 'ToSTNeT');
  const tape = data.tostnet();
  const value = roughly(tape.value?.value ?? 0);
  return panel('tostnet', title, [catchingUp(tape.value), actionButton('tostnet-trade', undefined, 'small')],
    facts([
      [t('取引時間', 'Hours'), state.hours],
      ...['single', 'basket', 'closing'].map((market) => /** @type {[string, ReturnType<typeof badge>]} */ ([tostnetName(market), standing(state, failed, market)])),
      [t('約定件数', 'Trades'), number(state.trades)],
      [t('売買代金', 'Value'), t(`${value}円`, `¥${value}`)],
      [t('売買停止銘柄', 'Halted'), named(state.halted)],
    ]),
    when(tape, ({ trades }) => {
      const decimals = decimalsOf(trades.map((trade) => trade.price));
      return table(title, [
        [t('番号', 'No.'), (r) => r.trade, 'minor'],
        [t('時刻', 'Time'), (r) => r.time],
        [t('銘柄', 'Issue'), (r) => h('b', {}, r.code)],
        [t('種別', 'Kind'), (r) => tostnetName(r.price_code || r.market)],
        [t('約定値段', 'Price'), (r) => price(r.price, decimals), 'number'],
        [t('数量', 'Shares'), (r) => number(r.volume), 'number'],
        [t('売買代金', 'Yen'), (r) => number(r.turnover), 'number'],
        [t('決済', 'Settles'), (r) => r.settlement, 'number'],
      ], trades, t('本日の約定はまだありません。', 'Nothing has traded yet.'));
    }));
}
