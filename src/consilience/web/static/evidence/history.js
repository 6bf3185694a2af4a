// The states that undo and redo go back and forth between.

const MOST_UNDONE = 200;

export class History {
  past = [];
  future = [];

  /** `state` is the one that an edit is about to leave. */
  record(state) {
    this.past = [...this.past.slice(-MOST_UNDONE), state];
    this.future = [];
  }

  /** These take the present state, and give the one to go to, if there is one. */
  undo = (state) => step(this.past, this.future, state);

  redo = (state) => step(this.future, this.past, state);
}

function step(from, to, state) {
  if (from.length) to.push(state);
  return from.pop();
}
