import * as data from '../lib/data.js';
import { number } from '../lib/format.js';
import { t } from '../lib/language.js';
import { roleName } from '../lib/words.js';
import { badge, panel, table } from './widgets.js';
/** @import {Cluster, Replica} from '../lib/types.js' */

/** @param {Replica} replica */
function agreement({ own, digest, reachable }) {
  if (own) return '';
  if (digest === 'differs') return badge('bad', t('不一致', 'Differs'));
  return digest === 'agrees' ? badge(reachable ? 'ok' : 'quiet', t('一致', 'Agrees')) : badge('quiet', t('未照合', 'Unchecked'));
}

/** Only an operator is told their addresses. @param {Cluster} cluster */
export function replicas(cluster) {
  const title = t('レプリカ', 'Replicas');
  const known = data.operator().value?.status.replicas?.replicas ?? [];
  const name = (/** @type {Replica} */ r) => known[r.number - 1]?.host ?? t(`${r.number}号機`, `No. ${r.number}`);
  return panel('replicas', title, t(`確定済みエントリ ${number(cluster.committed)}`, `Entries committed: ${number(cluster.committed)}`), table(title, [
    [t('ホスト', 'Host'), (r) => [name(r), ' ', r.own && badge('quiet', t('自機', 'This one'))]],
    [t('役割', 'Role'), (r) => (r.role === 'leader' ? badge('info', roleName(r.role)) : roleName(r.role))],
    [t('接続', 'Connection'), (r) => (r.reachable ? badge('ok', t('正常', 'In reach')) : badge('bad', t('応答なし', 'Out of reach')))],
    [t('任期', 'Term'), (r) => number(r.term), 'number'],
    [t('保存済み', 'Stored'), (r) => number(r.stored), 'number'],
    [t('適用済み', 'Applied'), (r) => number(r.applied), 'number'],
    [t('出力の照合', 'Output'), agreement],
  ], cluster.replicas, ''));
}
