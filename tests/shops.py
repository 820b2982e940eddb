"""A made-up shop with real click rates, and logs of it. The user here shares no code with fastcasc."""

import numpy as np
import pyarrow as pa

import fastcasc as fc

PLACES = 4
HORIZON = 6
WHOLE = {"n_states": "all", "n_items": "all", "horizon": HORIZON, "max_items": PLACES}
USERS = {  # and the family that fits each
    "cascade": (fc.ClickModel(), "cascade"),
    "flat": (fc.ClickModel(satisfaction=0), "position"),
    "banner": (fc.ClickModel([0.5, 1, 0.8, 0.4], 0), "position"),
    "dependent": (fc.ClickModel(satisfaction=[0.8, 0.6, 0.5, 0.5]), "dependent"),
    "impatient": (fc.ClickModel(persistence=0.7, item_satisfaction=0.6), "satisfaction"),
    "navigating": (fc.ClickModel([1, 0.7, 0.5, 0.3], 0.8), "navigation"),
}


def shop(rate, user="cascade", n_states=6, n_items=20):
    """A click mostly leads to its item's own state. With none, the user stays or leaves for the last state."""
    rng = np.random.default_rng(0)
    attraction = rate * rng.gamma(4, 1 / 4, n_items) * rng.gamma(4, 1 / 4, (n_states + 1, n_items))
    reward = np.ones(attraction.shape)
    attraction[-1] = reward[-1] = 0
    transition = np.zeros((n_states + 1, n_items + 1, n_states + 1))
    transition[:-1, :-1, :-1] = 0.2 / n_states
    transition[:-1, np.arange(n_items), rng.integers(n_states, size=n_items)] += 0.8
    transition[np.arange(n_states), -1, np.arange(n_states)] = 0.6
    transition[:-1, -1, -1] = 0.4
    transition[-1, :, -1] = 1
    return fc.CascadingMDP(attraction.clip(0, 0.8), reward, transition, HORIZON, PLACES, click_model=USERS[user][0])


def logged(mdp, n_sessions, seed=0, ranker=0):
    """The lists are random, or the more sorted by attraction the higher `ranker` is. Item a has the id a + 10."""
    rng = np.random.default_rng(seed)
    user = mdp.click_model
    session = np.arange(n_sessions)
    state = np.zeros(n_sessions, int)
    steps = []
    while len(session):
        scores = ranker * np.log(mdp.attraction[state]) + rng.gumbel(size=(len(state), mdp.n_items))
        items = np.argsort(-scores)[:, :PLACES]
        clicked = rng.random(items.shape) < user.attention * mdp.attraction[state[:, None], items]
        stop = user.satisfaction * np.broadcast_to(user.item_satisfaction, mdp.n_items)[items]
        satisfies = clicked & (rng.random(items.shape) < stop)
        ends = satisfies | (rng.random(items.shape) > user.persistence)
        is_read = np.cumsum(ends, axis=1) == ends
        steps.append((session, state, items, clicked & is_read))
        mover = np.where(satisfies & is_read, items, -1).max(axis=1)
        state = (mdp.transition[state, mover].cumsum(axis=1)[:, :-1] < rng.random((len(state), 1))).sum(axis=1)
        session, state = session[state < mdp.n_states - 1], state[state < mdp.n_states - 1]
    session, state, items, clicked = map(np.concatenate, zip(*steps, strict=True))
    cells = [pa.FixedSizeListArray.from_arrays(table.ravel(), PLACES) for table in (items + 10, clicked)]
    return pa.table([session, state, *cells], ["session", "query", "items", "clicked"])


def best_value(mdp):
    return mdp.task.start_distribution @ fc.solve(mdp).values[0]


def earnings(truth, fitted):
    """What the best policy of a model of the shop's log earns in the shop."""
    items = np.array([*fitted.item_labels, 9], int) - 10
    policy = np.zeros(truth.task.policy_shape, int) + np.arange(PLACES)
    policy[:, np.array(fitted.state_labels[:-1], int)] = items[fc.solve(fitted).policy[:, :-1]]
    return fc.evaluate(truth, policy)[0, 0]
