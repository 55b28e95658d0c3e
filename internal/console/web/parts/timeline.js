// What the public is told, as both the status page and the console show it.

import { h } from '../lib/dom.js';
import { day, shortTime } from '../lib/format.js';
import { either, language, t } from '../lib/language.js';
import { noticeName, sessionName, stateName, tostnetName } from '../lib/words.js';
import { badge, empty, facts } from './widgets.js';
/** @import {Incident, MarketState, Notice, Tone} from '../lib/types.js' */

/** @type {Record<string, Tone>} */
const tones = { closed: 'quiet', accepting: 'ok', trading: 'ok', resuming: 'warn' };

/** @param {MarketState} market */
export function marketState(market) {
  return h(`div.state.${market.suspended ? 'warn' : tones[market.state] ?? 'bad'}`, { 'data-state': market.state },
    h('span', {}, either(market.name), market.session && ` · ${sessionName(market.session)}`),
    h('strong', {}, market.suspended ? t('一部の取引を中断中', 'Partly suspended') : stateName(market.state)),
    facts([
      market.orders_from && [t('注文受付の開始', 'Orders from'), shortTime(market.orders_from)],
      market.trading_from && [t('売買の再開', 'Trading from'), shortTime(market.trading_from)],
      market.suspended ? [t('中断中', 'Suspended'), market.suspended.map(tostnetName).join(t('、', ', '))] : false,
    ]));
}

/** @param {Notice} notice */
function entry(notice) {
  const translated = notice.text[language] !== '';
  return h('li', {},
    h('time', { datetime: `${notice.date}T${notice.clock}+09:00` }, notice.clock.slice(0, 5)),
    h('div', {},
      h('h4', {}, noticeName(notice.kind), !translated && h('small', {}, t('英語のみ', 'in Japanese only'))),
      h('p', { lang: translated ? language : t('en', 'ja') }, either(notice.text))));
}

/** @param {Incident[]} incidents */
export function timeline(incidents) {
  if (incidents.length === 0) return empty(t('障害に関するお知らせはありません。', 'There have been no incidents.'));
  return incidents.map(({ open, notices }) => h('article.incident', {},
    h('header', {}, h('h3', {}, day(notices[0].date)), open ? badge('bad', t('対応中', 'Ongoing')) : badge('ok', t('終了', 'Over'))),
    h('ol.timeline', {}, notices.map((notice, i) => [
      notice.date !== (notices[i + 1] ?? notices[0]).date && h('li.day', {}, day(notice.date)),
      entry(notice),
    ]).reverse())));
}
