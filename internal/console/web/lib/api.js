/** @import {Arguments, Text} from './types.js' */

const readTimeoutMs = 8000;
const writeTimeoutMs = 60000;

/** An answer that says no, or with status 0 the lack of one. */
export class Failure extends Error {
  /** @param {number} status @param {string} code @param {string} message */
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

/** @param {unknown} thrown */
export const asFailure = (thrown) => (thrown instanceof Failure ? thrown : new Failure(0, 'no_answer', ''));

/** @typedef {Record<string, Arguments[string]|Text>} Body */

/** @param {string} path @param {string} authorization @param {Body} [body] */
async function send(path, authorization, body) {
  const headers = new Headers({ Accept: 'application/json' });
  if (authorization) headers.set('Authorization', authorization);
  if (body) headers.set('Content-Type', 'application/json');
  // Without "omit" the browser would answer a refusal with a password box of its own.
  const response = await fetch(path, {
    method: body ? 'POST' : 'GET', headers, body: body && JSON.stringify(body), credentials: 'omit', cache: 'no-store',
    signal: AbortSignal.timeout(body ? writeTimeoutMs : readTimeoutMs),
  });
  if (response.ok) return response;
  const said = await response.json().catch(() => ({}));
  throw new Failure(response.status, said.error ?? 'unavailable', said.message ?? response.statusText);
}

/**
 * Reads a route, or with a body posts to it.
 * @template T
 * @param {string} path @param {string} authorization @param {Body} [body]
 * @returns {Promise<T>}
 */
export async function call(path, authorization = '', body) {
  return (await send(path, authorization, body)).json();
}

/** Saves a file that a link cannot fetch, as it needs a login. @param {string} path @param {string} authorization @param {string} name */
export async function download(path, authorization, name) {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(await (await send(path, authorization)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}

/** @param {Uint8Array} bytes */
export const base64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
