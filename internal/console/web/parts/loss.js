import { h } from '../lib/dom.js';
import { t } from '../lib/language.js';
import { badge } from './widgets.js';
/** @import {Loss, Tone} from '../lib/types.js' */

/** Says whose the last minute's losses were. @param {Loss} loss */
export function lossVerdict({ verdict, vendors }) {
  /** @type {Record<string, [Tone, string, string]>} */
  const verdicts = {
    none: ['ok', t('欠落なし', 'No loss'), t('直近1分間に再送要求はありません。', 'No vendor has fetched packets in the last minute.')],
    one: ['info', t('1社のみ', 'One vendor’s'), t('再送を求めているのは1社だけです。他社も受信中であれば、そのベンダー側の欠落です。', 'Only one vendor is fetching packets. If others are listening, the loss is on its side.')],
    several: ['info', t('各社個別', 'Each their own'), t(`${vendors}社が別々のパケットを求めています。各ベンダー側の欠落です。`, `${vendors} vendors are fetching different packets, so each loses its own.`)],
    everyone: ['bad', t('全社共通', 'Everyone’s'), t(`${vendors}社の過半が同じパケットを求めています。取引所側の欠落が疑われます。`, `Most of ${vendors} vendors are fetching the same packets: suspect the exchange’s side.`)],
  };
  const [tone, name, meaning] = verdicts[verdict];
  return h('div.verdict', {}, badge(tone, name), h('p', {}, meaning));
}
