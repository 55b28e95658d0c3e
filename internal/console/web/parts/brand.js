import { h } from '../lib/dom.js';
/** @import {Child} from '../lib/dom.js' */

/** @param {Child} beside */
export const brand = (beside) => h('div.brand', {}, h('img', { src: '/web/icon.svg', alt: '', width: 28, height: 28 }), h('b', {}, 'Kehai'), beside);
