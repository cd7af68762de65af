"""Works out what stands once every order has changed and every cost is corrected, for `recount`.

It imports nothing from Streamer, and knows the contract as far as `retail_traffic.py` uses it. The
simulation corrects costs in the same way. Its orders come in other formats, and have a recount of their own.
"""


def at_final_costs(costs, decisions):
    """Both topics as if every cost had been right at once, and the positions of the events that were wrong.

    A decision is made at whichever version is read first.
    """
    events = [(record, _object(record)) for record in costs]
    stated = {}  # by id, the costs that it has had, with the final one last
    for _, event in sorted(events, key=lambda each: "amended" in each[1]):
        if "amended" in event:
            stated[event["id"]].append(event["cost"])
        elif "id" in event:
            stated[event["id"]] = [event["cost"]]
    corrected = {id: versions for id, versions in stated.items() if len(versions) > 1}

    def final(record):
        event = _object(record)
        versions = corrected.get(event.get("id"), ())
        return record.holding(event | {"cost": versions[-1]}) if event.get("cost") in versions else record

    wrong = {
        record.position for record, each in events if each.get("id") in corrected and "amended" not in each
    }
    return list(map(final, costs)), list(map(final, decisions)), wrong


def final_sales(records):
    """A record for each line of each order's last version, with those that must be dead letters."""
    sales, orders, voids, last_values = [], {}, [], {}
    for record in records:
        order = _object(record)
        lines = order.get("lines")
        if "__deleted" in order:
            del orders[order["id"]]
        elif lines == [{}] and "id" in order:
            # A row that comes again unchanged is a repeat, even if the first was a dead letter.
            if last_values.get(row := (record.partition, order["id"])) != record.value:
                sales.append(record)
            last_values[row] = record.value
        elif lines in (None, [{}]):
            sales.append(record)
        else:
            usable = [line for line in lines if not isinstance(line["units"], str)]
            if usable != lines:
                sales.append(record)  # which has no units of its own, and so is unusable
            flat = [line | {"id": f"{order['id']}/{line['id']}", "time": order["time"]} for line in usable]
            if any(line["units"] < 0 for line in flat):
                voids.append((record, order["id"], flat))
            else:
                orders[order["id"]] = record, flat
    standing = list(orders.values())
    for record, order, lines in voids:
        paid = {line["id"]: line["price"] for line in orders[order][1]}
        standing.append((record, [line | {"price": paid[line["id"]]} for line in lines]))
    return sales + [record.holding(line) for record, lines in standing for line in lines]


def _object(record):
    return document if isinstance(document := record.document(), dict) else {}
