import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { realTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { signedIn } from '../lib/operator.js';
import { actionName, stepName } from '../lib/words.js';
import { locked } from '../parts/signin.js';
import { badge, panel, table, verbatim, when } from '../parts/widgets.js';
/** @import {AuditEntry, Tone} from '../lib/types.js' */

/** @param {AuditEntry} entry */
function outcome(entry) {
  /** @type {Record<string, [Tone, string]|undefined>} */
  const outcomes = {
    done: ['ok', t('実行', 'Done')], refused: ['warn', t('実行不可', 'Refused')], failed: ['bad', t('失敗', 'Failed')], denied: ['bad', t('認証拒否', 'Denied')],
    begun: ['quiet', t('実行中', 'Under way')], interrupted: ['bad', t('中断（結果不明）', 'Interrupted: may be done')],
  };
  return badge(...(outcomes[entry.outcome] ?? ['quiet', entry.outcome]));
}

/** @param {string} action */
function deed(action) {
  const [first, step] = action.split(' ');
  if (first === 'resumption' && step) return t('再開手順：', 'Resumption: ') + stepName(step);
  return action === 'notice' ? t('お知らせの掲載', 'Post an update') : actionName(action);
}

/** @param {string} before the number below which entries are shown */
export function auditView(before) {
  if (!signedIn()) return locked();
  const title = t('監査ログ', 'Audit log');
  return when(data.audit(before), ({ entries, unsaved }) => {
    const oldest = entries.at(-1)?.number ?? 1;
    const pages = [before && h('a', { href: '#audit' }, t('最新へ', 'Newest')), oldest > 1 && h('a', { href: `#audit/${oldest}` }, t('これより前', 'Older'))];
    return panel('audit', title, pages,
      unsaved && h('p.warning', {}, t('ディスクに保存できていない記録があります。', 'Some entries are not on disk yet.'), verbatim(unsaved)),
      table(title, [
        ['#', (e) => e.number, 'number.minor'],
        [t('市場時刻', 'Market time'), (e) => e.clock],
        [t('実時刻', 'Real time'), (e) => realTime(e.at), 'minor'],
        [t('実行者', 'Who'), (e) => [h('bdi', {}, e.who), verbatim(`${e.via} ${e.from}`)]],
        [t('操作', 'Action'), (e) => [deed(e.action), verbatim(e.detail)], 'prose'],
        [t('結果', 'Outcome'), outcome],
        [t('理由・応答', 'Reason and reply'), (e) => [h('bdi', {}, e.reason), verbatim(e.message)], 'prose'],
      ], entries, t('記録はまだありません。', 'Nothing has been done yet.')));
  });
}
