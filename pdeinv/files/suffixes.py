"""The format of a file to write, from the suffix of its name."""

from collections.abc import Sequence
from pathlib import Path

from pdeinv.core.errors import InputError, notice

# Each promises a format to whichever program opens the file.
_FORMATS = (
    "csv tsv tab txt md tex json geojson yaml yml toml xml html htm xls xlsx xlsm xlsb ods "
    "numbers doc docx parquet feather arrow pkl pickle npy npz mat rds rdata sav dta db sqlite "
    "h5 hdf hdf5 he5 nc nc4 cdf netcdf zarr grib fits nii dcm png jpg jpeg gif bmp webp svg pdf "
    "eps ps tif tiff geotiff gtiff asc grd img bil flt xyz shp dbf gpkg kml kmz gml dxf vtk vtu "
    "vti vtr vts vtp pvd xdmf xmf msh stl ply obj gz tgz bz2 xz zst tar zip 7z rar mp4 avi py"
)


def output_suffix(path: Path, written: Sequence[str], lenient: bool = False) -> str:
    """Which of the `written` suffixes `path` asks for. Call it before the work is done.

    Args:
        lenient: Whether a name that promises no format gets the first one, and no refusal.
    """
    suffix = path.suffix.lower()
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the file to write.")
    if suffix in written:
        return suffix
    if not lenient or suffix[1:] in _FORMATS.split():
        raise InputError(
            f"Cannot write {path}: only {', '.join(written)} can be written here. Name the file "
            f"{path.with_suffix(written[0])}."
        )
    if suffix:
        notice(f"{suffix} names no format, so {path} is written as a {written[0]} file.")
    return written[0]
