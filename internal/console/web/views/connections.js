import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { nothing, number, realTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { hasBooks } from '../lib/market.js';
import { signedIn } from '../lib/operator.js';
import { actionButton } from '../parts/act.js';
import { lossVerdict } from '../parts/loss.js';
import { locked } from '../parts/signin.js';
import { badge, panel, table, when } from '../parts/widgets.js';
/** @import {Connections, Login, VendorRequest} from '../lib/types.js' */

export function connectionsView() {
  if (!signedIn()) return locked();
  return when(data.connections(), (c) => {
    const recovery = h('div.stack', {}, vendors(c), requests(c));
    return hasBooks() ? h('div.columns', {}, participants(c), recovery) : recovery;
  });
}

/** @param {Connections} c */
function participants(c) {
  const title = t('取引参加者', 'Participants');
  const known = data.operator().value?.participants ?? [];
  /** Returns what a ban that covers the login was given. @param {Login} login @returns {Record<string, string>|undefined} */
  const ban = ({ user, participant }) => {
    const firm = known.find((p) => p.participant === participant);
    if (firm?.banned) return { participant };
    return firm?.logins.find((l) => l.user === user)?.banned ? { login: user } : undefined;
  };
  return panel('participants', title, `${t('セッション', 'Session')} ${c.session}`, table(title, [
    [t('参加者', 'Participant'), (l) => h('bdi', {}, l.participant)],
    [t('ログイン', 'Login'), (l) => [l.user, l.drop_copy && badge('quiet', t('ドロップコピー', 'Drop copy'))]],
    [t('状態', 'State'), (l) => [l.connected ? badge('ok', t('接続中', 'Connected')) : badge('quiet', t('未接続', 'Away')), ban(l) && badge('bad', t('発注停止中', 'Banned'))]],
    [t('通知数', 'Notices'), (l) => number(l.notices), 'number'],
    [t('操作', 'Action'), (l) => !l.drop_copy && actionButton(ban(l) ? 'unban' : 'ban', ban(l) ?? { login: l.user }, 'small'), 'number'],
  ], c.logins, t('ログインが設定されていません。', 'No logins are configured.')));
}

/** @param {Connections} c */
function vendors(c) {
  const title = t('情報ベンダー', 'Vendors');
  const loss = data.market().value?.loss;
  return panel('vendors', title, t('接続元アドレスごと', 'By address'), h('div', {}, loss && lossVerdict(loss)), table(title, [
    [t('アドレス', 'Address'), (v) => v.address],
    [t('要求', 'Requests'), (v) => number(v.requests), 'number'],
    [t('再送パケット', 'Packets resent'), (v) => number(v.packets), 'number'],
    [t('スナップショット', 'Snapshots'), (v) => number(v.snapshots), 'number'],
    [t('失敗', 'Failed'), (v) => number(v.failed), 'number'],
    [t('最終要求', 'Latest'), (v) => realTime(v.last), 'number'],
  ], c.vendors, t('まだ要求はありません。', 'None has asked for anything yet.')));
}

/** @param {VendorRequest} r */
function scope(r) {
  if (r.stream) return badge('quiet', 'SoupBinTCP');
  if (!r.complete) return badge('warn', t('未完了', 'Not completed'));
  if (r.snapshot) return '';
  return r.shared ? badge('warn', t('他社と共通', 'Others too')) : badge('quiet', t('この社のみ', 'This vendor only'));
}

/** @param {Connections} c */
function requests(c) {
  const title = t('直近の再送要求', 'Latest recovery requests');
  return panel('requests', title, '', table(title, [
    [t('時刻', 'Time'), (r) => realTime(r.at)],
    [t('ベンダー', 'Vendor'), (r) => r.vendor],
    [t('グループ', 'Group'), (r) => r.group, 'number'],
    [t('開始通番', 'From'), (r) => (r.snapshot ? t('スナップショット', 'Snapshot') : number(r.first)), 'number'],
    [t('パケット数', 'Packets'), (r) => (r.packets ? number(r.packets) : nothing), 'number'],
    [t('欠落の範囲', 'Lost by'), scope],
  ], c.requests, t('まだ要求はありません。', 'None has asked for anything yet.')));
}
