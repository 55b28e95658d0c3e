import { t } from '../lib/language.js';
import { isPTS } from '../lib/market.js';
import { badge } from './widgets.js';
/** @import {IssueRow, Tone} from '../lib/types.js' */

/** @param {IssueRow} issue */
export const isStopped = ({ flag }) => ['A0', 'C0', 'D0'].includes(flag);

/** Says how an issue stands, unless it simply trades or the market is closed. @param {IssueRow} issue */
export function standing({ flag, method }) {
  /** @type {Record<string, [Tone, string]|undefined>} */
  const states = {
    A0: ['bad', t('売買停止', 'Halted')],
    C0: ['bad', t('一時留保', 'On hold')],
    D0: ['bad', isPTS() ? t('売買停止', 'Halted') : t('受付停止', 'Refusing orders')],
    itayose: ['quiet', t('板寄せ', 'Auction')],
    'sell-special-quote': ['warn', t('売り特別気配', 'Special offer')],
    'buy-special-quote': ['warn', t('買い特別気配', 'Special bid')],
    'sell-sequential-quote': ['warn', t('売り連続約定気配', 'Sequential offer')],
    'buy-sequential-quote': ['warn', t('買い連続約定気配', 'Sequential bid')],
  };
  const state = states[flag] ?? states[method];
  return state && badge(...state);
}

/** @param {{behind: boolean}|undefined} issue */
export function catchingUp(issue) {
  return issue?.behind && badge('warn', t('約定を集計中（値段は遅れています）', 'Still reading trades: prices are behind'));
}
