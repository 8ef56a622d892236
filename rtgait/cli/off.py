from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")


def execute(arguments: Namespace) -> None:
    from rtgait.service.off import off

    print(off(arguments.config))
