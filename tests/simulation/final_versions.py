"""Reduces orders, corrections and changes to the plain events that stand at the end, for the recount.

Like the recount, it imports nothing from Streamer, and knows the contract as far as the traffic uses it.
"""

from collections import defaultdict

from tests.chaos.amendments import at_final_costs


def final_versions(costs, sales, decisions, dead_letters):
    """The same four topics, as they would be had every event been flat, and right the first time."""
    costs, decisions, replaced = at_final_costs(costs, decisions)
    lines, replaced_lines = _final_sales(sales)
    return costs, lines, decisions, list(_letters(dead_letters, sales, lines, replaced | replaced_lines))


def _final_sales(records):
    """A record for each line that stands, and the positions of the lines that were replaced."""
    plain, replaced = [], set()
    held = defaultdict(list)  # by order, its lines with their records
    for record in records:
        document = record.document()
        if (order := _order(document)) is None:
            plain.append(record)
            continue
        id, lines, replaces = order
        new = [(_line_of(record, index), line) for index, line in enumerate(lines)]
        is_refund = any(line.get("units", 0) < 0 for line in lines) and "op" not in document
        if id is None or is_refund:
            # A void goes by its order's price.
            paid = {line["product"]: {"price": line["price"]} for _, line in held[id] if "price" in line}
            plain += [place.holding(paid.get(line["product"], {}) | line) for place, line in new]
        elif not replaces:
            held[id] += new
        elif lines != [line for _, line in held[id]]:
            named = {line["product"] for line in lines}
            # An array is no more than its sales, so it cannot take one away.
            kept = [
                each for each in held[id] if isinstance(document, list) and each[1]["product"] not in named
            ]
            replaced |= {each[0].position for each in held[id] if each not in kept}
            held[id] = kept + new
    return plain + [place.holding(line) for lines in held.values() for place, line in lines], replaced


def _order(document):
    """Its id, its lines as flat sales, and whether it replaces what came before. None for anything else."""
    if isinstance(document, list) and isinstance(document[0], dict):
        id, replaces, lines = document[0]["id"], document[0]["amended"], document
    elif isinstance(document, dict) and ("op" in document or "lines" in document):
        body = document.get("after", document) or {"id": document["before"]["id"], "lines": []}
        id, replaces = body["id"], "op" in document or body.get("amended")
        shared = {name: body[name] for name in ("id", "time") if body.get(name)}
        lines = [shared | line for line in body["lines"]]
    else:
        return None
    return id, lines, replaces


def _letters(letters, sales, lines, replaced):
    """One for each line that a letter names. A version that came after its correction may be a conflict."""
    sent, standing = ({record.position: record for record in each} for each in (sales, lines))
    for letter in letters:
        notes = letter.headers
        position = notes["topic"].decode(), int(notes["partition"]), int(notes["offset"])
        record = sent.get(position)
        is_order = record and _order(record.document())
        if is_order and "lines" in notes and (letter.key, letter.value) == (record.key, record.value):
            places = [_line_of(record, int(index)).position for index in notes["lines"].split(b",")]
        else:
            places = [position]
        for place in places:
            if notes["cause"] == b"conflict" and place in replaced:
                replaced.remove(place)  # so that a second letter is reported
            else:
                value = standing[place].value if place != position and place in standing else letter.value
                yield letter._replace(value=value, headers=notes | {"topic": place[0].encode()})


def _line_of(record, index):
    return record._replace(topic=f"{record.topic} line {index}")
