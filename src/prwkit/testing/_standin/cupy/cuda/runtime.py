"""Other libraries of the test environment ask this whether there is a GPU."""


class CUDARuntimeError(RuntimeError):
    pass


def getDeviceCount():
    return 0
