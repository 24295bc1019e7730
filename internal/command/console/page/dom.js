// Building the page. Strings only ever become text nodes, so no caller's value is read as HTML.

import {Problem} from './api.js';

const present = children => children.flat(Infinity).filter(child => child || child === 0);

// el('p.message.bad', {title: 'x'}, 'text', child) makes an element. The properties are optional, and empty children are left out.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(element, children.shift());
  element.append(...present(children));
  return element;
}

export const fill = (parent, ...children) => parent.replaceChildren(...present(children));
export const badge = (tone, text) => el(`span.badge.${tone}`, text);
export const empty = (title, ...text) => el('div.empty', el('strong', title), text);

export function table(headings, rows) {
  return el('div.card.table', el('table',
    el('thead', el('tr', headings.map(heading => el('th', heading)))),
    el('tbody', rows.map(cells => el('tr', cells.map(cell => el('td', cell)))))));
}

// A View is one section of the page.
export class View {
  constructor(name) {
    this.section = document.getElementById(`${name}-view`);
    this.results = this.find('.results');
  }

  find(selector) { return this.section.querySelector(selector); }

  say(tone, text, warnings = []) {
    fill(this.find('.messages'), el(`p.message.${tone}`, text), warnings.map(warning => el('p.message.warn', `Note: ${warning}.`)));
  }

  clearMessages() {
    fill(this.find('.messages'));
    this.section.querySelectorAll('[aria-invalid]').forEach(input => input.removeAttribute('aria-invalid'));
  }

  // report shows why a call failed, and marks the form's field that is at fault.
  report(error, form) {
    if (error.name === 'AbortError') return;
    if (!(error instanceof Problem)) throw error;
    if (error.isShown) return;
    this.say('bad', error.message);
    this.find('.messages').scrollIntoView({block: 'nearest'});
    const input = error.field && form?.elements.namedItem(error.field);
    input?.setAttribute?.('aria-invalid', 'true');
    input?.focus?.();
  }

  // act runs a change once at a time, with its button disabled.
  async act(button, change) {
    this.clearMessages();
    button.disabled = true;
    try {
      await change();
    } catch (error) {
      this.report(error, button.form);
    } finally {
      button.disabled = false;
    }
  }

  button(classes, label, change) {
    return el(`button.${classes}`, {type: 'button', onclick: event => this.act(event.currentTarget, change)}, label);
  }

  // onSubmit gives the handler the form's fields, trimmed.
  onSubmit(form, handle) {
    form.addEventListener('submit', event => {
      event.preventDefault();
      const fields = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()]));
      this.act(form.querySelector('button'), () => handle(fields));
    });
  }
}
