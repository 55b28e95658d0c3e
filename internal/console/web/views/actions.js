import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { either } from '../lib/language.js';
import { actionGroupName, actionName } from '../lib/words.js';
import { act } from '../parts/act.js';
import { panel, when } from '../parts/widgets.js';

export function actionsView() {
  return when(data.actions(), ({ actions }) => h('div.actions', {}, [...new Set(actions.map((a) => a.group))].map((group) => panel('', actionGroupName(group), '',
    actions.filter((a) => a.group === group).map(({ action, effect }) => h('button.action', { type: 'button', 'data-action': action, onclick: () => act(action) },
      h('b', {}, actionName(action)), h('code', {}, action), h('span', {}, either(effect))))))));
}
