"""Splitting delimited text into integers: a value's digits, or its number among the distinct ones.

Written by hand because a library's parser gives text, and turning that into ids, dates and codes
costs twice what parsing does. This also checks each line's width, which Polars does not.
"""

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel
from lexisflow.kernels.signs import NEWLINE, WINDOW, next_sign

#: How a column is read. A value of TEXT is its start, shifted left by 32 bits, plus its length.
SKIPPED, DISTINCT, DIGITS, TEXT = 0, 1, 2, 3
#: Why splitting stopped, if not for a value that does not fit how its column is read.
DONE, IRREGULAR = -1, -2
#: A value's bytes are held in so many words of eight.
WORDS = 3
#: How far the text must go on past its end.
PADDING = WINDOW + 8 * WORDS
#: The most distinct values of a column, and the slots of its hash table.
MOST_DISTINCT, SLOTS = 60_000, 1 << 17

_SPACE = 32
_ONES = 0x0101010101010101
_MIX = 0x2545F4914F6CDD1D


@inline
def _word(words: np.ndarray, start: int, length: int) -> np.uint64:
    """Up to eight bytes of a value, filled with zeros."""
    half = np.uint64(4 * min(max(length, 0), 8))
    return words[np.uint64(start)] & ((np.uint64(1) << half << half) - np.uint64(1))


@inline
def _packed(text: np.ndarray, start: int, end: int) -> int:
    """A 1 and then the value's 1 to 18 digits, as a number. Else 0."""
    number, highest = 1, np.uint8(0)
    for at in range(start, end):
        digit = np.uint8(text[np.uint64(at)] - 48)
        number, highest = 10 * number + int(np.int64(digit)), max(highest, digit)
    return number if highest <= 9 and 0 < end - start <= 18 else 0


@inline
def _number_of(
    words: np.ndarray,
    start: int,
    length: int,
    slots: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    column: np.uint64,
) -> int:
    """The value's number among its column's, from 1. A new one is added. 0 if there is no room."""
    if length > 8 * WORDS:
        return 0
    a, b = _word(words, start, length), _word(words, start + 8, length - 8)
    c, mix = _word(words, start + 16, length - 16), np.uint64(_MIX)
    mixed = (a + b * mix + c * np.uint64(_ONES)) * mix
    slot = ((mixed ^ (mixed >> np.uint64(32))) * mix) >> np.uint64(40)
    while slots[column, slot % np.uint64(SLOTS)]:
        number = slots[column, slot % np.uint64(SLOTS)]
        same = (values[column, number, 0] == a) & (values[column, number, 1] == b)
        if same & (values[column, number, 2] == c):
            return int(np.int64(number))
        slot += np.uint64(1)
    if counts[column] == MOST_DISTINCT:
        return 0
    new = counts[column] = counts[column] + 1
    slots[column, slot % np.uint64(SLOTS)] = new
    values[column, new, 0], values[column, new, 1], values[column, new, 2] = a, b, c
    return new


@kernel
def split_lines(
    text: np.ndarray,
    words: np.ndarray,
    size: int,
    signs: tuple[int, int],
    ways: np.ndarray,
    digits: np.ndarray,
    numbers: np.ndarray,
    row: int,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, int]:
    """Split the whole lines in `text[:size]`, which holds no zero byte, into rows from `row` on.

    `words[i]` is the eight bytes from `text[i]`, the first one lowest. `signs` are the delimiter
    and the quote, or a line end if there is none. `ways` says how each value of a line is read. The
    k-th column that is not SKIPPED goes to `numbers[k]`, from 0, if it is DISTINCT, and else to
    `digits[k]`. Both must have room. `tables` are the slots, the distinct values and their count.

    Returns the row after the last, and DONE, IRREGULAR, or the k of a value that does not fit. A
    line is irregular if it has another width, may be blank, or has quotes that do more than enclose
    a value on that line.
    """
    return _split_lines(text, words, size, signs, ways, digits, numbers, row, tables)


@borrowing
def _split_lines(
    text: np.ndarray,
    words: np.ndarray,
    size: int,
    signs: tuple[int, int],
    ways: np.ndarray,
    digits: np.ndarray,
    numbers: np.ndarray,
    row: int,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, int]:
    (delimiter, quote), (slots, values, counts) = signs, tables
    at, last, window, left = 0, len(ways) - 1, -WINDOW, np.uint64(0)
    while at < size:
        column, is_filled = np.uint64(0), False
        for place in range(last + 1):
            start = at
            at, window, left = next_sign(text, window, left, delimiter, quote)
            end, sign = at, text[np.uint64(at)]
            if sign == quote and quote != NEWLINE:
                if at != start:
                    return row, IRREGULAR
                start, sign = at + 1, np.uint8(delimiter)
                while sign == delimiter:
                    end, window, left = next_sign(text, window, left, delimiter, quote)
                    sign = text[np.uint64(end)]
                if sign != quote:
                    return row, IRREGULAR
                at, window, left = next_sign(text, window, left, delimiter, quote)
                sign = text[np.uint64(end + 1)]
            if sign != (NEWLINE if place == last else delimiter):
                return row, IRREGULAR
            at += 1
            way = ways[place]
            if way == SKIPPED:
                continue
            is_filled |= (end > start) & (_SPACE < text[np.uint64(start)] < 127)
            if way == DISTINCT:
                number = _number_of(words, start, end - start, slots, values, counts, column)
                numbers[column, np.uint64(row)] = number - 1
            elif way == DIGITS:
                number = digits[column, np.uint64(row)] = _packed(text, start, end)
            else:
                number, digits[column, np.uint64(row)] = 1, (start << 32) + end - start
            if not number:
                return row, int(np.int64(column))
            column += np.uint64(1)
        if not is_filled:
            return row, IRREGULAR
        row += 1
    return row, DONE


@kernel
def joined_texts(text: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values of TEXT as Arrow holds them: where each starts, and their bytes end to end."""
    starts = np.zeros(len(places) + 1, np.int64)
    for i in range(len(places)):
        starts[i + 1] = starts[i] + (places[i] & 0xFFFFFFFF)
    joined = np.empty(starts[-1], np.uint8)
    for i in range(len(places)):
        for j in range(starts[i + 1] - starts[i]):
            joined[np.uint64(starts[i] + j)] = text[np.uint64((places[i] >> 32) + j)]
    return starts, joined


@kernel
def first_rows(numbers: np.ndarray, count: int) -> np.ndarray:
    """The first row with each of `numbers`, which are below `count`, in order of row."""
    is_met, firsts, found = np.zeros(count, np.bool_), np.empty(count, np.uint32), 0
    for row in range(len(numbers)):
        if not is_met[numbers[row]]:
            is_met[numbers[row]], firsts[found] = True, row
            found += 1
    return firsts[:found]
