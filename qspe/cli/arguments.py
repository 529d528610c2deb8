"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigPath = Annotated[
    Path | None,
    typer.Argument(metavar="[CONFIG]", help="A TOML file. Default: the virtual Willow device."),
]
LastConfig = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="Default: that of the store's last sweep.")
]
StorePath = Annotated[
    Path | None,
    typer.Option("--store", metavar="DIR", help="Default: QSPE_STORE, then ./qspe-store."),
]
StoreOrMirror = Annotated[
    str | None,
    typer.Option("--store", metavar="DIR|URL", help="Default: QSPE_STORE, then ./qspe-store."),
]
Since = Annotated[
    str | None, typer.Option(metavar="WHEN", help="A date or time in UTC, or an age like 7d.")
]
PairList = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="These pairs, like q3_6-q3_7.")
]
Seed = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="Seeds the virtual device. Default: a new one."),
]
RunName = Annotated[
    str | None,
    typer.Argument(
        metavar="[RUN]", help="A run's id, a part of it, or its folder. Default: the latest."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Seconds = Annotated[
    float | None, typer.Option(metavar="N", help="The most of the device's time that it may take.")
]
