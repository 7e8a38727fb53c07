"""PNG and TIFF files in the forms that scanners, ImageJ and drawing programs give them."""

import logging
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from sca_plate import InputError

PAGES = np.random.default_rng(0).integers(0, 4, (3, 4, 5), dtype=np.uint8)
GRID = PAGES[:, ::-1].T
"""The first page at the bottom, and its first row at the largest y."""
GREY = {"photometric": "minisblack"}
IMAGEJ = {"imagej": True, "metadata": {"axes": "ZYX"}}
PALETTE = np.zeros((3, 256), np.uint16)
PALETTE[:, :4] = [[255, 0, 0, 9], [0, 255, 0, 9], [0, 0, 255, 9]]
COLOURS = ["red", "lime", "blue", 9]


def tiff(data=PAGES, **options):
    tifffile.imwrite("a.tif", data, **options)
    return "a.tif"


def tiff_of(*pages, **common):
    """Each page is its data and its options."""
    with tifffile.TiffWriter("a.tif") as file:
        for data, options in pages:
            file.write(data, **(GREY | {"metadata": None} | common | options))
    return "a.tif"


def pillow(name, pages, **options):
    first, *rest = (x if isinstance(x, Image.Image) else Image.fromarray(x) for x in pages)
    first.save(name, save_all=bool(rest), append_images=rest, **options)
    return name


def png(rows, width, bits, kind, *chunks):
    header = struct.pack(">IIBBBBB", width, len(rows), bits, kind, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    parts = [b"IHDR" + header, *chunks, b"IDAT" + data, b"IEND"]
    framed = (struct.pack(">I", len(x) - 4) + x + struct.pack(">I", zlib.crc32(x)) for x in parts)
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return "a.png"


def ome_backwards():
    places = "".join(f'<TiffData IFD="{2 - z}" FirstZ="{z}" PlaneCount="1"/>' for z in range(3))
    pixels = 'DimensionOrder="XYZCT" Type="uint8" SizeX="5" SizeY="4" SizeZ="3" SizeC="1" SizeT="1"'
    text = f'<?xml version="1.0"?><OME><Image><Pixels {pixels}>{places}</Pixels></Image></OME>'
    return tiff(PAGES[::-1], description=text, metadata=None, **GREY)


def pyramid():
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        file.write(PAGES, subifds=1, metadata={"axes": "ZYX"}, **GREY)
        file.write(PAGES[:, ::2, ::2], subfiletype=1, **GREY)
    return "a.tif"


THUMBNAIL = (PAGES[0, ::2, ::2], {"subfiletype": 1})
STACKS = {
    "ImageJ": lambda: tiff(**IMAGEJ),
    "ImageJ with one directory": lambda: tiff(truncate=True, byteorder=">", **IMAGEJ),
    "shaped": lambda: tiff(PAGES[None], **GREY),
    "shaped with one directory": lambda: tiff(truncate=True, **GREY),
    "shaped page by page": lambda: tiff_of(*((page, {"metadata": {}}) for page in PAGES)),
    "OME": lambda: tiff(ome=True, metadata={"axes": "ZYX"}, **GREY),
    "OME backwards": ome_backwards,
    "pyramid": pyramid,
    "thumbnails": lambda: tiff_of(THUMBNAIL, *((page, {}) for page in PAGES), THUMBNAIL),
    "BigTIFF": lambda: tiff(PAGES.astype("u2"), bigtiff=True, compression="zlib", **GREY),
    "volume in tiles": lambda: tiff(volumetric=True, tile=(2, 16, 16), **GREY),
    "pages of two compressions": lambda: tiff_of(
        (PAGES[0], {}), (PAGES[1], {"compression": "zlib"}), (PAGES[2], {})
    ),
    "floats": lambda: tiff(PAGES.astype("f8"), **GREY),
    "planar 16-bit colour": lambda: tiff(
        np.stack([PAGES] * 3, 1).astype("u2"), photometric="rgb", planarconfig="separate"
    ),
    "ImageJ in colour": lambda: tiff(
        np.stack([PAGES] * 3, -1), imagej=True, metadata={"axes": "ZYXS"}
    ),
    "LZW": lambda: pillow("a.tif", PAGES, compression="tiff_lzw"),
    "PackBits": lambda: pillow("a.tif", PAGES, compression="packbits"),
    "named as another format": lambda: pillow("a.npy", PAGES, format="TIFF"),
}


@pytest.mark.parametrize("form", STACKS)
def test_stacks(values_in, caplog, form):
    assert np.array_equal(values_in(STACKS[form]()), GRID)
    assert not caplog.records


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt", "raw"])
@pytest.mark.parametrize("tags", [{}, {262: 0}, {266: 2}])
def test_faxes(values_in, compression, tags):
    file = pillow("a.tif", PAGES[:1] > 1, compression=compression, tiffinfo=tags)
    with Image.open(file) as image:
        shown = np.asarray(image)[::-1].T
    assert np.array_equal(values_in(file, [0, 255])[..., 0], 255 * shown)


@pytest.mark.parametrize("mode", ["L", "RGB", "YCbCr"])
def test_jpeg_with_thresholds(values_in, mode):
    scan = Image.fromarray(np.kron(PAGES[0] * 80, np.ones((8, 8), np.uint8))).convert(mode)
    file = pillow("a.tif", [scan], compression="jpeg")
    assert np.array_equal(values_in(file, thresholds=[40, 120, 200])[::8, ::8], GRID[..., :1])


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientations_are_those_of_a_viewer(values_in, name, orientation):
    image = Image.fromarray(PAGES[0])
    image.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(image))
    image.save(name, exif=image.getexif())
    assert np.array_equal(values_in(name)[..., 0], shown[::-1].T)


def deep(*channels):
    return np.stack(channels, -1).astype(">u2")


FIRST = PAGES[0]
RGB = PALETTE.T[FIRST].astype(np.uint8)
ALPHA = np.array([0, 160, 255, 255], np.uint8)[FIRST]
PICTURES = {
    "signed": (lambda: tiff(FIRST.astype("i1") - 2), [-2, -1, 0, 1]),
    "white is zero": (lambda: tiff(FIRST, photometric="miniswhite"), [255, 254, 253, 252]),
    "16-bit white is zero": (
        lambda: tiff(FIRST * np.uint16(21845), photometric="miniswhite"),
        [65535, 43690, 21845, 0],
    ),
    "2 bits": (lambda: tiff(FIRST, bitspersample=2), [0, 85, 170, 255]),
    "palette": (lambda: tiff(FIRST, colormap=PALETTE * 257), COLOURS),
    "palette of 8 bits": (lambda: tiff(FIRST, colormap=PALETTE), COLOURS),
    "palette by index": (lambda: tiff(FIRST, colormap=PALETTE * 257), [0, 1, 2, 3]),
    "planar": (
        lambda: tiff(np.moveaxis(RGB, -1, 0), photometric="rgb", planarconfig="separate"),
        COLOURS,
    ),
    "CMYK": (lambda: pillow("a.tif", [Image.fromarray(RGB).convert("CMYK")]), COLOURS),
    "alpha": (
        lambda: tiff(np.dstack([RGB, ALPHA]), photometric="rgb", extrasamples=[2]),
        ["transparent", *COLOURS[1:]],
    ),
    "multiplied by alpha": (
        lambda: tiff(
            np.dstack([RGB * (ALPHA[..., None] / 255), ALPHA]).round().astype("u1"),
            photometric="rgb",
            extrasamples=[1],
        ),
        ["transparent", *COLOURS[1:]],
    ),
    "16-bit colours": (lambda: tiff(RGB * np.uint16(257), photometric="rgb"), COLOURS),
    "16-bit colours in PNG": (lambda: png(deep(RGB * np.uint16(257)), 5, 16, 2), COLOURS),
    "16-bit grey as colour in PNG": (lambda: png(deep(*[FIRST] * 3), 5, 16, 2), [0, 1, 2, 3]),
    "16-bit grey and alpha in PNG": (
        lambda: png(deep(FIRST, ALPHA * np.uint16(257)), 5, 16, 4),
        ["transparent", 1, 2, 3],
    ),
    "16-bit grey with a clear level": (
        lambda: png(deep(FIRST), 5, 16, 0, b"tRNS\0\2"),
        [0, 1, "transparent", 3],
    ),
    "2 bits with a clear level": (
        lambda: png(
            np.packbits(np.dstack([FIRST // 2, FIRST % 2]).reshape(4, 10), 1), 5, 2, 0, b"tRNS\0\2"
        ),
        [0, 85, "transparent", 255],
    ),
}


@pytest.mark.parametrize("form", PICTURES)
def test_pixels(values_in, form):
    write, keys = PICTURES[form]
    assert np.array_equal(values_in(write(), keys), np.array(keys, object)[GRID[..., :1]])


def test_a_saved_mask_warns_that_true_shows_as_black(values_in, caplog):
    assert np.array_equal(values_in(tiff(FIRST > 1), [0, 1]), GRID[..., :1] <= 1)
    assert "a stored 0 is white" in caplog.text


def test_an_axis_of_one_channel_may_follow_those_of_the_page(values_in):
    assert np.array_equal(values_in(tiff(PAGES[..., None], **GREY)), GRID)


def alternating(pages):
    tags = ("minisblack", "miniswhite")
    return tiff_of(*((page, {"photometric": tags[z % 2]}) for z, page in enumerate(pages)))


def with_a_still():
    frames = [Image.fromarray(x) for x in (PAGES[1] * 0, *PAGES)]
    return pillow("a.png", frames, default_image=True)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: alternating(PAGES), "tags are ignored"),
        (lambda: tiff(imagej=True, metadata={"axes": "TYX"}), "3 times are taken as slices"),
        (lambda: tiff(imagej=True, metadata={"axes": "CYX"}), "3 channels are taken as slices"),
        (lambda: pillow("a.png", PAGES), "3 frames are taken as slices"),
        (lambda: tiff_of((PAGES[:2], {}), (PAGES[2], {}), metadata={}), "2 stacks are taken as"),
        (lambda: tiff(description='{"shape": "round"}', metadata=None, **GREY), "`shape` in"),
        (with_a_still, "3 frames are taken as slices"),
        (lambda: tiff(resolution=(300, 600), **GREY), "x : y the ratio 0.01667 : 0.006667"),
        (lambda: tiff(imagej=True, metadata={"axes": "ZYX", "spacing": 2}), "5 : 4 : 6. `size`"),
        (
            lambda: tiff(
                ome=True,
                metadata={
                    "axes": "ZYX",
                    "PhysicalSizeX": 2,
                    "PhysicalSizeZ": 2,
                    "PhysicalSizeZUnit": "mm",
                },
                **GREY,
            ),
            "x : z the ratio 10 : 6000",
        ),
        (lambda: [pillow(f"{z}.png", PAGES[z : z + 1], dpi=(100, 200)) for z in range(3)], "x : y"),
        (lambda: tiff_of((PAGES[0], {}), (PAGES[1:].astype("u2"), {})), "bits per pixel"),
        (lambda: tiff(imagej=True, metadata={"axes": "ZYX", "cf": 0}), "calibration"),
        (lambda: tiff(description='{"shape": [2, 6, 5]}', metadata=None, **GREY), "has a flaw"),
        (lambda: [pillow(f"{x}.png", [y]) for x, y in zip((1, 10, 2), PAGES, strict=True)], "a 10"),
    ],
)
def test_doubts_are_told(values_in, caplog, write, words):
    assert np.array_equal(values_in(write()), GRID)
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert words in record.getMessage()


def test_spacing_turns_with_the_picture(values_in, caplog):
    values_in(tiff(FIRST, resolution=(1, 2), extratags=[(274, "H", 1, 6)]), size=(2, 5, 1))
    assert not caplog.records


def in_a_circle():
    with tifffile.TiffFile(tiff(**GREY)) as file:
        place = file.pages.next_page_offset
    with Path("a.tif").open("r+b") as raw:
        raw.seek(place)
        raw.write(struct.pack("=I", 8))
    return "a.tif"


def cut(file, count):
    Path(file).write_bytes(Path(file).read_bytes()[:-count])
    return file


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: tiff(np.stack([PAGES] * 2, 1), imagej=True), "3 slices x 2 channels"),
        (
            lambda: tiff(np.stack([PAGES] * 2), imagej=True, metadata={"axes": "TZYX"}),
            "2 times x 3",
        ),
        (
            lambda: tiff(np.stack([PAGES] * 2), ome=True, metadata={"axes": "CZYX"}, **GREY),
            "2 channels",
        ),
        (lambda: tiff(np.stack([PAGES] * 2), **GREY), "2 pictures x 3 pictures"),
        (lambda: tiff(metadata={"axes": "XYZ"}, **GREY), "states the axes XYZ"),
        (lambda: tiff(planarconfig="separate", **GREY), "3 channels in each pixel"),
        (lambda: tiff_of((PAGES, {}), (PAGES / 2, {}), metadata={}), "2 separate stacks"),
        (lambda: cut(tiff(truncate=True, **IMAGEJ), 5), "describes 3 slices and holds 1"),
        (lambda: cut(tiff(truncate=True, **GREY), 5), "cut short"),
        (in_a_circle, "runs in a circle"),
        (
            lambda: tiff_of((FIRST[::2, ::2], {"subifds": 1, "subfiletype": 1}), (FIRST, {})),
            "SubIFDs",
        ),
        (lambda: alternating([FIRST, 255 - FIRST]), "not clear whether the tags are meant"),
        (lambda: tiff(RGB.astype("u2"), photometric="rgb"), "alike in the 8 bits"),
        (lambda: tiff(FIRST.astype("c8")), "not plain numbers"),
        (lambda: pillow("a.png", [FIRST], format="JPEG"), "is a JPEG image"),
    ],
)
def test_what_is_no_single_stack_is_refused_with_its_cause(values_in, write, message):
    with pytest.raises(InputError, match=message):
        values_in(write())


def test_slices_that_each_describe_the_whole_stack(values_in, caplog):
    text = "ImageJ=1.54\nimages=3\nslices=3\n"
    files = [pillow(f"{z}.tif", PAGES[z : z + 1], description=text) for z in range(3)]
    assert np.array_equal(values_in(files), GRID)
    assert not caplog.records


def test_thresholds_take_no_colours_and_keep_what_is_clear(values_in):
    with pytest.raises(InputError, match="has the colour"):
        values_in(pillow("a.png", [RGB]), thresholds=100)
    keys = ["transparent", 0, 1, 1]
    values = values_in(pillow("a.png", [np.dstack([FIRST, ALPHA])]), keys[:3], thresholds=2)
    assert np.array_equal(values, np.array(keys, object)[GRID[..., :1]])


FUZZED = {name: STACKS[name] for name in ("ImageJ with one directory", "OME", "LZW", "BigTIFF")}
FUZZED |= {name: PICTURES[name][0] for name in ("palette", "16-bit grey as colour in PNG")}
FUZZED |= {"animation": with_a_still}


@pytest.mark.parametrize("form", FUZZED)
def test_any_damage_gives_an_error_or_a_cell(values_in, fuzz, form):
    file = FUZZED[form]()
    fuzz(Path(file), lambda: values_in(file), 40)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_short_stack_that_tifffile_took_for_colours_is_told(values_in, caplog):
    tifffile.imwrite("a.tif", np.ones((3, 5, 6), np.uint8))
    assert values_in("a.tif").shape == (6, 5, 1)
    assert "photometric='minisblack'" in caplog.text


def ome_set(channels=1):
    """A file for each slice of each channel."""
    places = [(z, c) for z in range(3) for c in range(channels)]
    data = "".join(
        f'<TiffData FirstZ="{z}" FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{"abc"[z]}{c}.tif">urn:uuid:{z}{c}</UUID></TiffData>'
        for z, c in places
    )
    sizes = f'SizeX="5" SizeY="4" SizeZ="3" SizeC="{channels}" SizeT="1"'
    image = f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>{data}</Pixels></Image>'
    for z, c in places:
        text = f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}{c}">{image}</OME>'
        tifffile.imwrite(f"{'abc'[z]}{c}.tif", PAGES[z], description=text, metadata=None)
    return [f"{'abc'[z]}{c}.tif" for z, c in places]


def test_the_files_of_an_ome_set_must_make_its_stack(values_in, caplog):
    names = ome_set(channels=2)
    assert np.array_equal(values_in(names[::2]), GRID)
    assert not caplog.records
    with pytest.raises(InputError, match="several channels"):
        values_in(names)
    with pytest.raises(InputError, match="holds 1 of 3 slices"):
        values_in(names[0])
    values_in(names[2::-2])
    assert "describes 3 slices. The files are stacked as listed, which gives: [1, 0]" in caplog.text


@pytest.mark.parametrize(
    ("numbers", "is_told"),
    [((8, 9, 10), False), ((9, 6, 3), False), ((1, 2, 1), False)]
    + [(numbers, True) for numbers in ((2, 1, 3), (1, 2, 4), (2, 10, 1))],
)
def test_numbered_images_out_of_step_are_told(values_in, caplog, numbers, is_told):
    values_in([pillow(f"scan2_{number}.png", PAGES[:1]) for number in numbers])
    assert ("out of order or missing" in caplog.text) == is_told


@pytest.mark.parametrize("heights", [[0.0, 1, 2], [2.0, 1, 0], [0.0, 1, 5]])
def test_positions_of_slices_that_are_not_followed_are_told(values_in, caplog, heights):
    values_in(tiff(ome=True, metadata={"axes": "ZYX", "Plane": {"PositionZ": heights}}, **GREY))
    assert ("PositionZ" in caplog.text) == (heights != [0, 1, 2])


def test_slices_may_be_spaced_in_a_unit_of_their_own(values_in, caplog):
    stated = {"axes": "ZYX", "unit": "um", "zunit": "nm", "spacing": 1000}
    values_in(tiff(imagej=True, resolution=(1, 1), metadata=stated))
    assert not caplog.records


def test_slices_of_one_column_are_not_taken_for_a_picture(values_in):
    with pytest.raises(InputError, match="stored as one picture"):
        values_in(tiff(PAGES[..., :1], metadata={"axes": "ZYX"}, **GREY))
