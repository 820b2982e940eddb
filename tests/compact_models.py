"""Compact models, each with a dense twin that is worked out from the same arguments, cell by cell."""

import numpy as np

import fastcasc as fc


def arguments(
    seed, n_states=70, n_items=30, max_items=3, reward_rows=1, share=0.15, stays=True, shy=False, unpaid=False
):
    """Of `from_entries`. Entries are as often worse than their defaults as better.

    shy: no click leads to the only states that pay much, so that elsewhere every click is a loss.
    """
    rng = np.random.default_rng(seed)
    n_moves = 12
    stay = rng.choice([0, 0.3, 0.6], n_moves) * stays
    uniform = rng.choice([0, 0.2], n_moves)
    stay[0], uniform[:2] = stays, (1 - stays, 1 - stay[1])  # moves that list no state
    moves = np.zeros((n_moves, n_states))
    for move in range(n_moves):
        moves[move, rng.choice(n_states, 2, replace=False)] = rng.dirichlet([1, 1]) * (1 - stay[move] - uniform[move])
    state, item = rng.permutation(np.argwhere(rng.random((n_states, n_items + 1)) < share)).T
    attraction = np.where(item == n_items, 1, rng.random(len(item)) * rng.choice([0, 0.1, 1], len(item)))
    move = rng.integers(n_moves - 1, size=len(item))
    item_move = rng.integers(n_moves - 1, size=n_items + 1)
    reward = rng.random((reward_rows, n_items)).round(1)
    reward[0] *= not unpaid
    reward_row = np.arange(n_states) % reward_rows
    if shy:
        moves[-1], stay[-1], uniform[-1] = np.eye(n_states)[-1], 0, 0
        move[item == n_items] = item_move[-1] = n_moves - 1
        attraction[item < n_items] = 0.5 + attraction[item < n_items] / 2
        reward = np.vstack([reward / 50, np.ones(n_items)])
        reward_row[-1] = reward_rows
    return {
        "state": state,
        "item": item,
        "attraction": attraction,
        "move": move,
        "moves": moves,
        "item_move": item_move,
        "stay": stay,
        "uniform": uniform,
        "base": rng.integers(1, 20, n_items) / 20,
        "divisor": rng.choice([1, 2.5, 8], n_states),
        "reward": reward,
        "reward_row": reward_row,
        "horizon": 3,
        "max_items": max_items,
        "start": rng.dirichlet(np.ones(n_states)),
    }


def twins(seed, **sizes):
    given = arguments(seed, **sizes)
    n_states = len(given["divisor"])
    attraction = np.append(given["base"], 0) / given["divisor"][:, None]
    attraction[given["state"], given["item"]] = given["attraction"]
    move = np.tile(given["item_move"], (n_states, 1))
    move[given["state"], given["item"]] = given["move"]
    transition = given["moves"][move] + given["uniform"][move, None] / n_states
    transition += given["stay"][move, None] * np.eye(n_states)[:, None]
    known = given["horizon"], given["max_items"], given["start"]
    dense = fc.CascadingMDP(attraction[:, :-1], given["reward"][given["reward_row"]], transition, *known)
    return fc.CascadingMDP.from_entries(**given), dense


def write_events(path, n_users, n_items, each):
    """Ratings, which are sessions too. Whole numbers alone decide them, so that they are the same everywhere."""
    lines = ["userId,movieId,rating,timestamp"]
    for user in range(n_users):
        items = dict.fromkeys((user + turn * turn * (user % 7 + 1)) % n_items for turn in range(each))
        lines += [f"{user},{item},{(user + item * item) % 5 + 1},{10**9 + turn}" for turn, item in enumerate(items)]
    path.write_text("\n".join([*lines, ""]))
    return path


def write_lists(path, n_states, n_items, n_lists):
    """Likewise, a log of shown lists."""
    lines = ["session,state,items,clicked"]
    for row in range(n_lists):
        items = dict.fromkeys((row * 7 + place * (row % 11 + 1)) % n_items for place in range(3))
        click = f"i{[*items][row % 4]}" if row % 4 < len(items) else ""
        lines.append(f"s{row // 3},q{row * 13 % n_states},{'|'.join(f'i{item}' for item in items)},{click}")
    path.write_text("\n".join([*lines, ""]))
    return path
