// Which market the process runs, and so which views and words apply.

import * as data from './data.js';

export const isPTS = () => data.market().value?.market.startsWith('pts-') ?? false;

/** A ToSTNeT that runs by itself has no books, takes no orders and never reboots. */
export const hasBooks = () => data.market().value?.market !== 'tostnet';
