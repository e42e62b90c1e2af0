import { h, none } from './dom.js';

const whole = new Intl.NumberFormat('en');
const rounded = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const count = (n) => whole.format(n);

export const rate = (n) => rounded.format(n < 100 ? Math.round(n * 10) / 10 : n);

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

const units = [[86400, 'd'], [3600, 'h'], [60, 'min'], [1, 's'], [1e-3, 'ms'], [1e-6, 'µs']];

export function duration(seconds) {
  if (seconds === 0) return '0';
  const [size, unit] = units.find(([size]) => Math.abs(seconds) >= size) ?? units.at(-1);
  const n = seconds / size;
  return `${Number(n.toFixed(Math.abs(n) < 10 ? 1 : 0))} ${unit}`;
}

// Times are shown in UTC, as the API and the logs give them.
export const time = (iso) =>
  iso ? h('time', { datetime: iso, title: iso }, `${iso.slice(0, 10)} ${iso.slice(11, 19)}`) : none();

export function relative(iso, now) {
  const seconds = Math.round((Date.parse(iso) - now) / 1000);
  if (seconds === 0) return 'just now';
  return seconds > 0 ? `in ${duration(seconds)}` : `${duration(-seconds)} ago`;
}
