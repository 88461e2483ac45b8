"""The audit must see each kind of fault, or its silence elsewhere means nothing."""


def test_audit_sees_a_missing_an_extra_and_a_different_copy(pool, nodes):
    a, b, _ = nodes
    right, missing, extra, value, expiry, group = pool.keys_on(a, b, count=6)
    for node in (a, b):
        node.call("MSET", right, 1, value, node.name)
        node.call("SET", expiry, 1, "EX", 1000 if node is a else 2000)
        node.call("XADD", group, "1-1", "field", 1)
    for node in nodes:
        node.call("SET", extra, 1)
    a.call("SET", missing, 1)
    a.call("XGROUP", "CREATE", group, "readers", 0)
    counts = {kind: count for kind, (count, _) in pool.audit().items()}
    assert counts == {"misplaced": 2, "different": 3}
