// Signing in, and moving between the views.

import * as api from './api.js';
import {View, el} from './dom.js';
import {FindView} from './find.js';
import {RefusedView, TopView} from './lists.js';
import {LimitsView, RangesView} from './settings.js';

const signIn = new View('sign-in');
const outage = document.getElementById('outage');
let views, current;

function show(view) {
  if (view === current) return;
  current?.leave?.();
  current?.clearMessages();
  current = view;
  document.querySelectorAll('main > section').forEach(section => { section.hidden = section !== view.section; });
  document.querySelectorAll('nav, #account').forEach(part => { part.hidden = view === signIn; });
  document.querySelectorAll('nav a').forEach(link => { link.ariaCurrent = views?.get(link.hash) === view ? 'page' : null; });
  view.enter?.();
}

const showLocation = () => show(views.get(location.hash) ?? views.get('#find'));

function makeViews(policy) {
  document.getElementById('policy-name').textContent = policy.name;
  document.querySelectorAll('select.rules').forEach(select => select.append(...policy.rules.map(rule => el('option', rule.name))));
  const find = new FindView(policy);
  const lookUp = key => {
    location.hash = '#find';
    find.lookUp(key);
  };
  return new Map([
    ['#find', find], ['#refused', new RefusedView(lookUp)], ['#top', new TopView(lookUp)],
    ['#limits', new LimitsView(policy)], ['#ranges', new RangesView()],
  ]);
}

async function start() {
  // The printed link has the token in its fragment. It is taken out of the address bar at once.
  const linked = new URLSearchParams(location.hash.slice(1)).get('token');
  if (linked) {
    api.setToken(linked);
    history.replaceState(null, '', location.pathname);
  }
  if (!api.hasToken()) return show(signIn);
  if (views && current !== signIn) return showLocation();
  try {
    const policy = await api.get('policy');
    views ??= makeViews(policy);
    showLocation();
    await api.get('health');
  } catch (error) {
    signIn.report(error);
  }
}

api.events.addEventListener('unauthorized', () => {
  api.forgetToken();
  show(signIn);
  signIn.say('bad', 'That token is wrong. Unless it is given one, the console makes a new token each time it starts.');
});
api.events.addEventListener('outage', ({detail: problem}) => {
  outage.textContent = `${problem.message}.`;
  outage.hidden = false;
  outage.scrollIntoView({block: 'nearest'});
});
api.events.addEventListener('answer', () => { outage.hidden = true; });

signIn.onSubmit(signIn.find('form'), ({token}) => {
  if (!/^[!-~]+$/.test(token)) return signIn.say('bad', 'A token has only visible ASCII characters, and no spaces.');
  api.setToken(token);
  signIn.find('form').reset();
  return start();
});
document.getElementById('sign-out').addEventListener('click', () => {
  api.forgetToken();
  location.reload();
});
addEventListener('hashchange', start);
start();
