import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { bytes, day } from '../lib/format.js';
import { t } from '../lib/language.js';
import { hasBooks } from '../lib/market.js';
import { panel, table, when } from '../parts/widgets.js';

/** @returns {Record<string, string|undefined>} */
const contents = () => ({
  'issues.csv': t('銘柄基本情報', 'Issues and their units'),
  'base_prices.csv': t('基準値段と制限値幅', 'Base prices and daily limits'),
  'groups.csv': t('マルチキャストグループとアドレス', 'Multicast groups and addresses'),
  'ohlc.csv': t('終日の四本値（補正済み）', 'The whole day’s prices, corrected'),
  'differences.csv': t('配信値と補正値の差異', 'Where the feed differs from those'),
  'settlement.csv': t('セッションごとの約定日と決済日', 'Each session’s trade and settlement dates'),
  'indices.csv': t('指数の四本値と時価総額', 'The indices’ values and market values'),
  'index_differences.csv': t('指数の配信値と補正値の差異', 'Where the index feed differs from those'),
  'tostnet.csv': t('立会外取引の約定', 'ToSTNeT’s trades'),
  'manifest.json': t('版とその理由', 'The edition and its reason'),
  SHA256SUMS: t('チェックサム', 'Checksums'),
});

/** @param {string} chosen a day, or nothing for today */
export function filesView(chosen) {
  const root = data.folder('');
  return when(root, ({ today, folders }) => {
    const date = folders.includes(chosen) ? chosen : today;
    const days = [...new Set([...folders, today])].sort().reverse().map((name) => h('a', { href: `#files/${name}`, 'aria-current': name === date && 'true' }, name));
    const made = folders.includes(date); // a ToSTNeT by itself has no folder until it closes
    const listing = made ? data.folder(`${date}/`) : { ...root, value: root.value && { ...root.value, files: [] } };
    return h('div.files', {},
      panel('days', t('営業日', 'Business days'), '', h('div.switch', {}, days)),
      panel('', day(date), made && h('a', { href: `/files/${date}/` }, t('過去の版', 'Earlier editions')), when(listing, ({ files }) => [
        table(day(date), [
          [t('ファイル', 'File'), (f) => h('a', { href: `/files/${date}/${f.name}`, download: f.name }, f.name)],
          [t('内容', 'Holds'), (f) => contents()[f.name]],
          [t('サイズ', 'Size'), (f) => bytes(f.bytes), 'number'],
          ['SHA-256', (f) => h('code', { title: f.sha256 }, `${f.sha256.slice(0, 16)}…`), 'minor'],
        ], files, t('ファイルはまだありません。', 'There are no files yet.')),
        data.market().value?.tostnet && !files.some((f) => f.name === 'tostnet.csv')
          && h('p.note', {}, t('立会外取引のファイルは、その取引時間の終了後に作成されます。', 'ToSTNeT’s trades are filed when it closes.')),
        hasBooks() && !files.some((f) => f.name === 'ohlc.csv') && h('p.note', {}, t('四本値と差異のファイルは、立会終了後に作成されます。', 'The day’s prices and differences are made after the close.')),
      ])));
  });
}
