// The operator's token, which lasts as long as the tab.

import { asFailure, call, download } from './api.js';
import { redraw } from './live.js';
/** @import {Body} from './api.js' */

const storageKey = 'kehai.token';

export const signedIn = () => sessionStorage.getItem(storageKey) !== null;

/** @param {string|null} token */
const bearer = (token = sessionStorage.getItem(storageKey)) => (token ? `Bearer ${encodeURI(token)}` : '');

/** @param {string} token */
export async function signIn(token) {
  await call('/api/operator', bearer(token));
  sessionStorage.setItem(storageKey, token);
  redraw();
}

export function signOut() {
  sessionStorage.removeItem(storageKey);
  redraw();
}

/**
 * Calls as the operator. A token that no longer works is forgotten, and so is not tried again and again.
 * @template T
 * @param {string} path @param {Body} [body]
 * @returns {Promise<T>}
 */
export async function operate(path, body) {
  try {
    return await call(path, bearer(), body);
  } catch (thrown) {
    if (asFailure(thrown).status === 401) signOut();
    throw thrown;
  }
}

/** @param {string} path @param {string} name */
export const save = (path, name) => download(path, bearer(), name);
