"""How files begin and end. FFmpeg would read on into a second file of the same kind, and take its header for sound."""

import re
from functools import partial

pattern = partial(re.compile, flags=re.DOTALL)

TAG = pattern(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}")
FLAC = pattern(rb"fLaC[\0\x80]\0\0\x22")
MP4 = pattern(rb"\0\0\0.ftyp")
OTHERS = (
    rb"RIF[FX]....(?:WAVE|AVI )",
    rb"RF64....WAVE",
    rb"riff\x2e\x91\xcf\x11",  # W64
    rb"FORM....AIF",
    rb"caff\0\x01\0\0",
    rb"\.snd\0\0\0",
    rb"OggS\0\x02",
    rb"\x1aE\xdf\xa3.{1,8}B\x86",  # Matroska
    rb"0&\xb2u\x8ef\xcf\x11",  # ASF
    rb"FLV\x01.\0\0\0\t",
    rb"wvpk.{12}\0{4}.{5}[\x08-\x0f\x18-\x1f]",
    rb"TTA1\x01\0",
    rb"MAC [\x82-\x96]\x0f",
)
SIGNATURES = (TAG, FLAC, MP4, *map(pattern, OTHERS))
SIGNATURE_BYTES, HEADER_BYTES = 32, 512

# The formats that can be played as they arrive. An MP3 that states its length is a file.
STREAM = pattern(
    rb"RIFF|RF64|FORM|\.snd|OggS|fLaC|FLV|\x1aE\xdf\xa3|\x0bw|G.{187}G|\0\0\x01\xba|....ftyp.*moov"
    rb"|\xff(?!.*(Xing|Info|VBRI))"
)
# What may follow the samples of a WAV or its kin, after a byte of padding or none.
CHUNK = pattern(rb"\0?(?:TAG|ID3|APET|LYRI|fLaC|OggS|RIFF|FORM|\w{4}\xf3\xac|[\w ]{4}(?:\0|...\0))")

RIFF_LENGTH = pattern(rb"RIFF(?=....AVI )(....)|RIFF.*?data(....)")
CAF_LENGTH = pattern(rb"caff.*?data(\0\0.{6})")
PLACEHOLDER_BYTES = 0x7E000000  # programs that write to a pipe promise at least so much
OGG_HEADER_BYTES = 27  # the last of them counts the sizes that follow


def tag_bytes(head: bytes) -> int:
    """The length of an ID3 tag, which it states in bytes of seven bits."""
    return 10 + sum(byte << 7 * (3 - index) for index, byte in enumerate(head[6:10]))


def riff_bytes(head: bytes) -> int | None:
    """The length that a WAV or an AVI states. It is 0 where a recorder crashed, or wrote to a pipe."""
    if not (found := RIFF_LENGTH.match(head)):
        return None
    length = int.from_bytes(found[0][-4:], "little")
    return found.end() + length if 0 < length < PLACEHOLDER_BYTES else 0


def stated_bytes(head: bytes) -> int:
    """Likewise, of a W64 or a CAF too. It is 0 if none is stated."""
    if head.startswith(b"riff"):
        length = int.from_bytes(head[16:24], "little")
    elif found := CAF_LENGTH.match(head):
        length = found.end() + int.from_bytes(found[1])
    else:
        length = riff_bytes(head[:HEADER_BYTES]) or 0
    return length if length < 1 << 48 else 0


def ends_within_a_page(ogg_tail: bytes) -> bool:
    page = ogg_tail[ogg_tail.rfind(b"OggS\0") :].ljust(OGG_HEADER_BYTES)
    sizes = page[OGG_HEADER_BYTES:][: page[OGG_HEADER_BYTES - 1]]
    return len(page) < OGG_HEADER_BYTES + page[OGG_HEADER_BYTES - 1] + sum(sizes)
