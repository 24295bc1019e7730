// The drawing of a quota's use.

import {el} from './dom.js';

const mostSegments = 20;

// gauge draws a bar. A small quota has a segment for each request, so that the attempts that are left can be counted.
export function gauge(tone, used, capacity, segments = capacity <= mostSegments ? capacity : 1) {
  const filled = used / capacity * segments;
  const bar = el(`div.gauge.${tone}`, {role: 'meter', ariaLabel: 'Used', ariaValueMin: 0, ariaValueMax: capacity, ariaValueNow: Math.min(used, capacity)});
  for (let i = 0; i < segments; i++) {
    const share = Math.min(Math.max(filled - i, 0), 1);
    bar.appendChild(el('span')).style.setProperty('--filled', `${share > 0 ? Math.max(100 * share, 1) : 0}%`);
  }
  return bar;
}
