// The public status page.

import { call } from './lib/api.js';
import { byId, h, patch } from './lib/dom.js';
import { day } from './lib/format.js';
import { languageButton, t } from './lib/language.js';
import { live, start } from './lib/live.js';
import { brand } from './parts/brand.js';
import { marketState, timeline } from './parts/timeline.js';
import { when } from './parts/widgets.js';
/** @import {Live} from './lib/live.js' */
/** @import {Status} from './lib/types.js' */

start(() => {
  /** @type {Live<Status>} */
  const status = live('status', 3000, () => call('/status.json'));
  const title = t('市場の稼働状況', 'Market status');
  document.title = `${title} · Kehai`;
  patch(byId('top'), brand(''), languageButton());
  patch(byId('view'),
    h('h1', {}, title),
    h('div', { role: 'alert' }, status.stale && h('p.warning', {}, t('取引所に接続できないため、最新の状況ではない可能性があります。', 'The exchange cannot be reached, so this may be out of date.'))),
    when(status, ({ clock_date: date, clock, markets, incidents }) => h('div.stack', {},
      h('p.note', {}, t(`${day(date)} ${clock.slice(0, 5)} 現在（日本時間）・自動更新`, `As of ${clock.slice(0, 5)} JST, ${day(date)}. Updates by itself.`)),
      h('div.stack', { role: 'status' }, markets.map(marketState)),
      h('h2', {}, t('障害に関するお知らせ', 'Incidents')),
      timeline(incidents))),
    h('footer', {}, h('a', { href: '/status.json' }, 'JSON'), h('a', { href: '/files/' }, t('公表ファイル', 'Files')),
      status.value?.markets[0].id !== 'tostnet' && h('a', { href: '/poll' }, t('取引参加者の方へ', 'For participants'))));
});
