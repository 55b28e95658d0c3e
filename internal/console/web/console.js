// The console's frame. The address after # names a view, its subject and a filter: #issues/7203?stopped.

import * as data from './lib/data.js';
import { byId, h, patch } from './lib/dom.js';
import { day } from './lib/format.js';
import { languageButton, t } from './lib/language.js';
import { redraw, start } from './lib/live.js';
import { hasBooks } from './lib/market.js';
import { signedIn, signIn, signOut } from './lib/operator.js';
import { marketName, stageName } from './lib/words.js';
import { brand } from './parts/brand.js';
import { ask, attempt } from './parts/dialog.js';
import { signInQuestion } from './parts/signin.js';
import { situation } from './parts/situation.js';
import { badge, button } from './parts/widgets.js';
import { actionsView } from './views/actions.js';
import { auditView } from './views/audit.js';
import { connectionsView } from './views/connections.js';
import { filesView } from './views/files.js';
import { issuesView } from './views/issues.js';
import { noticesView } from './views/notices.js';
import { overview } from './views/overview.js';
import { resumptionView } from './views/resumption.js';
/** @import {Child} from './lib/dom.js' */

/** @returns {{name: string, title: string, show: (subject: string, filter: string) => Child, needsBooks?: boolean}[]} */
const views = () => [
  { name: 'overview', title: t('概況', 'Overview'), show: overview },
  { name: 'issues', title: t('銘柄・板', 'Issues'), show: issuesView, needsBooks: true },
  { name: 'connections', title: t('接続状況', 'Connections'), show: connectionsView },
  { name: 'actions', title: t('操作', 'Actions'), show: actionsView },
  { name: 'resumption', title: t('再開手順', 'Resumption'), show: resumptionView, needsBooks: true },
  { name: 'notices', title: t('お知らせ', 'Notices'), show: noticesView },
  { name: 'audit', title: t('監査ログ', 'Audit log'), show: auditView },
  { name: 'files', title: t('ファイル', 'Files'), show: filesView },
];

function clock() {
  const { value: m, stale } = data.market();
  const stopped = m && (hasBooks() ? m.issues.halted + m.issues.refusing === m.issues.listed : m.journal.failed || m.tostnet?.suspended.length === 3);
  const date = m && (m.clock_date === m.date ? day(m.date) : t(`取引日 ${day(m.date)}`, `Trading day ${day(m.date)}`));
  return h(`div.clock.${stale || !m?.responsive ? 'stopped' : ''}`, {}, m && [
    h('div', {}, stopped ? h('b.bad', {}, t('売買停止中', 'Trading stopped')) : h('b', {}, stageName(m.stage)), h('span', {}, date)),
    h('time', { title: t('市場時刻（日本時間）', 'The market’s clock, in JST') }, m.clock.slice(0, 8)),
  ]);
}

function account() {
  if (!signedIn()) return button(t('サインイン', 'Sign in'), () => ask(signInQuestion()), '', { id: 'sign-in' });
  return button(t('サインアウト', 'Sign out'), signOut, 'plain', { id: 'sign-out', title: data.operator().value?.name });
}

function draw() {
  const [, name, subject = '', filter = ''] = /^#?(\w*)(?:\/([\w-]*))?(?:\?(\w*))?/.exec(location.hash) ?? [];
  const m = data.market().value;
  const all = views().filter((known) => hasBooks() || !known.needsBooks);
  const view = all.find((known) => known.name === name) ?? all[0];
  document.title = [view.title, m && marketName(m.market), 'Kehai'].filter(Boolean).join(' · ');
  patch(byId('top'),
    button(t('本文へ移動', 'Skip to the content'), () => byId('view').focus(), 'skip'),
    brand(m && [h('span', { id: 'market' }, marketName(m.market)), m.test && badge('quiet', t('テスト', 'Test'))]),
    h('nav', { 'aria-label': t('画面', 'Views') }, all.map((v) => h('a', { href: `#${v.name}`, 'aria-current': v === view && 'page' }, v.title))),
    clock(),
    h('div.tools', {}, languageButton(), account()));
  patch(byId('situation'), situation());
  patch(byId('view'), h('h1.unseen', {}, view.title), h('div', { 'data-key': view.name }, view.show(subject, filter)));
}

/** A link can carry the token after #, which no server or log sees. It does not stay in the address. */
function follow() {
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  if (token) {
    history.replaceState(null, '', '#overview');
    void attempt(t('サインイン', 'Sign in'), () => signIn(token));
  }
  redraw();
}

addEventListener('hashchange', follow);
follow();
start(draw);
