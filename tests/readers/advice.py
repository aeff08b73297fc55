"""Follow a reader's advice as a user would, by adding each offered option to the command."""

from qscli.errors import Doubt
from qscli.storage.network_loading import load_network


def keywords(options):
    """`--weighted --columns 1,2` as the keywords of `load_network`."""
    given = {}
    for flag, *value in map(str.split, options.split("--")[1:]):
        given[flag] = value[0].split(",") if flag == "columns" else (*value, True)[0]
    return given


def readings(path, **options):
    """The network under the key "", or else the outcome of each option that is offered."""
    try:
        return {"": load_network([path], **options)}
    except Doubt as doubt:
        offers = doubt.readings
    found = {}
    for offer in offers:
        try:
            found[offer] = load_network([path], **options | keywords(offer))
        except ValueError as error:
            found[offer] = error
    return found
