"""Walks an OPC UA server's whole address space."""

from collections.abc import Sequence

from asyncua import ua

from .opcua import OpcUa


def browse(client: OpcUa, nodes: Sequence[ua.NodeId], page: int = 0) -> list[list[ua.ReferenceDescription]]:
    """Each node's references in both directions, asked for in one request and `page` at a time."""
    parameters = ua.BrowseParameters()
    parameters.RequestedMaxReferencesPerNode = page
    parameters.NodesToBrowse = [
        ua.BrowseDescription(node, ua.BrowseDirection.Both, ua.NodeId(), True, 0, ua.BrowseResultMask.All)
        for node in nodes
    ]
    found = []
    for result in client.run(client.client.uaclient.browse(parameters)):
        result.StatusCode.check()
        references = list(result.References)
        while result.ContinuationPoint:
            rest = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = client.run(client.client.uaclient.browse_next(rest))
            result.StatusCode.check()
            references += result.References
        found.append(references)
    return found


def crawl(client: OpcUa) -> dict[ua.NodeId, list[ua.ReferenceDescription]]:
    """Every node that can be reached from the root, with its references. One that does not exist raises."""
    space: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}
    level = [ua.NodeId(ua.ObjectIds.RootFolder)]
    while level:
        space.update(zip(level, browse(client, level, page=200), strict=True))
        level = list({plain(each.NodeId) for node in level for each in space[node]} - space.keys())
    return space


def plain(node: ua.ExpandedNodeId) -> ua.NodeId:
    return ua.NodeId(node.Identifier, node.NamespaceIndex)
