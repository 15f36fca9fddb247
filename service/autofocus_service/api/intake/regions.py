"""A region to image, as query parameters. They stay text, and the job's own validation judges them."""

from typing import Annotated

from fastapi import Depends, Query

from autofocus_solver.schema.region import WindowName

NUMBER = r" ?[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"


async def _region(
    x_m: Annotated[str | None, Query(description="The region to image, as `MIN,MAX`.", examples=["-0.2,0.2"])] = None,
    y_m: Annotated[str | None, Query(description="The same along y.")] = None,
    z_m: Annotated[str | None, Query(description="The plane's height, or `MIN,MAX` for a volume.")] = None,
    pixel_m: Annotated[
        str | None, Query(description="The pixel pitch, or `X,Y` or `X,Y,Z` for one on each axis.")
    ] = None,
    window: Annotated[WindowName | None, Query(description="A taper over band and aperture.")] = None,
) -> dict[str, str]:
    given = {"x_m": x_m, "y_m": y_m, "z_m": z_m, "pixel_m": pixel_m, "window": window}
    return {leaf: text for leaf, text in given.items() if text is not None}


Region = Annotated[dict[str, str], Depends(_region)]
