import { Failure } from '../lib/api.js';
import * as data from '../lib/data.js';
import { form, h, typed } from '../lib/dom.js';
import { t } from '../lib/language.js';
import { operate, signedIn } from '../lib/operator.js';
import { noticeName } from '../lib/words.js';
import { attempt } from '../parts/dialog.js';
import { locked } from '../parts/signin.js';
import { marketState, timeline } from '../parts/timeline.js';
import { field, panel, when } from '../parts/widgets.js';

const kinds = ['update', 'detected', 'impact', 'suspension', 'expected_resumption', 'procedure', 'next_day', 'resumed', 'resolved'];

/** @param {FormData} entered @param {HTMLFormElement} sent */
function review(entered, sent) {
  const kind = typed(entered, 'kind');
  const text = { ja: typed(entered, 'ja'), en: typed(entered, 'en') };
  const title = t(`「${noticeName(kind)}」を公表しますか？`, `Publish “${noticeName(kind)}”?`);
  void attempt(title, async () => {
    if (!text.ja && !text.en) throw new Failure(400, 'no_text', '');
    return {
      title,
      body: [
        h('p', {}, t('公開ページに掲載し、Webhookにも送信します。掲載後は取り消せません。', 'It goes on the status page and to every webhook, and cannot be taken back.')),
        ['resumed', 'resolved'].includes(kind) && h('p.warning', {}, t('この障害は終了扱いになります。', 'This closes the incident.')),
        Object.entries(text).map(([lang, words]) => words && h('blockquote', { lang }, words)),
      ],
      verb: t('公表する', 'Publish'),
      grave: true,
      async run() {
        await operate('/api/notices', { kind, text });
        sent.reset();
      },
    };
  });
}

function composer() {
  return form('notice', review,
    field(t('種別', 'Kind'), h('select', { name: 'kind' }, kinds.map((kind) => h('option', { value: kind }, noticeName(kind))))),
    field(t('本文（日本語）', 'In Japanese'), h('textarea', { name: 'ja', lang: 'ja', rows: 5 })),
    field(t('本文（英語）', 'In English'), h('textarea', { name: 'en', lang: 'en', rows: 5 }), t('どちらか一方だけでも掲載できます。', 'One language is enough.')),
    h('button.primary', { id: 'post' }, t('内容を確認', 'Review')));
}

export function noticesView() {
  return h('div.columns', {},
    panel('compose', t('お知らせの掲載', 'Post an update'), '', signedIn() ? composer() : locked()),
    panel('public', t('公開中の内容', 'What the public sees'), h('a', { href: '/status' }, t('公開ページ', 'Status page')),
      when(data.status(), ({ markets, incidents }) => h('div.stack', {}, markets.map(marketState), timeline(incidents)))));
}
