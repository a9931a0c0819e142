"""The released name of the app that a Ryu manager loads. Nothing in Stackweave imports this module."""

from stackweave.daemon import managed


class StackweaveApp(managed.ManagedApp):
    """A whole controller as a Ryu app. Subclass it and set MODE for another default mode.

    STACKWEAVE_NETWORK names the network, STACKWEAVE_API_LISTEN the API's address, STACKWEAVE_MODE the mode,
    STACKWEAVE_STATE the folder for the state, and STACKWEAVE_TOKEN the API's token. With no network, all
    is learnt, and with STACKWEAVE_LEARN=1 what the network lacks.
    """
