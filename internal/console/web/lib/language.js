import { h } from './dom.js';
import { redraw } from './live.js';
/** @import {Text} from './types.js' */

const storageKey = 'kehai.language';
const asked = new URLSearchParams(location.search).get('lang') ?? localStorage.getItem(storageKey) ?? navigator.language;

/** @type {'ja'|'en'} */
export let language = asked.startsWith('ja') ? 'ja' : 'en';
document.documentElement.lang = language;

/** Every text is written in both languages where it is used, so neither can be missing. @param {string} ja @param {string} en */
export const t = (ja, en) => (language === 'ja' ? ja : en);

/** @param {Text} text */
export const either = (text) => t(text.ja || text.en, text.en || text.ja);

export function languageButton() {
  const other = language === 'ja' ? 'en' : 'ja';
  const onclick = () => {
    document.documentElement.lang = language = other;
    localStorage.setItem(storageKey, other);
    redraw();
  };
  return h('button.plain', { id: 'language', type: 'button', lang: other, onclick }, t('English', '日本語'));
}
