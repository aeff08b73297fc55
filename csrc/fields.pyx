"""Split UTF-8 text into rows of fields without making a Python object for each.

A field becomes one 64-bit *cell*. The plain spelling of a non-negative integer is its own
value. Any other field is a negative number that packs where its text lies.
"""

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.math cimport NAN
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memchr, memcmp
from loops cimport prefetch

import numpy as np

cdef enum:
    LENGTH_BITS = 23
    LONGEST_NUMBER = 63
    EXACT_DIGITS = 15  # so many, and their power of ten, are exact as doubles
    EMPTY_CELL = -1
    BATCH = 64  # cells whose cache misses overlap

EMPTY = EMPTY_CELL
MAX_FIELD = 1 << (LENGTH_BITS - 1)


class BrokenLine(ValueError):
    """Its arguments are the line's number and what is wrong with it."""


cdef inline int64_t offset_of(int64_t cell) noexcept nogil:
    return ~cell >> (LENGTH_BITS + 1)


cdef inline int64_t length_of(int64_t cell) noexcept nogil:
    return (~cell >> 1) & ((1 << LENGTH_BITS) - 1)


cdef inline bint is_blank(char c) noexcept nogil:
    return c == c' ' or c == c'\t'


cdef inline bint is_digit(char c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline int64_t cell_of(
    const char* text, int64_t start, int64_t end, bint escaped
) noexcept nogil:
    cdef uint64_t value = 0
    cdef int64_t i
    while start < end and is_blank(text[start]):
        start += 1
    while start < end and is_blank(text[end - 1]):
        end -= 1
    if start == end:
        return EMPTY_CELL
    if end - start <= 19 and (text[start] != c'0' or end - start == 1):
        i = start
        while i < end and is_digit(text[i]):
            value = 10 * value + <uint64_t>(text[i] - c'0')
            i += 1
        if i == end and value <= <uint64_t>INT64_MAX:
            return <int64_t>value
    return ~(start << (LENGTH_BITS + 1) | (end - start) << 1 | escaped)


cdef inline bint only_numbers(const char* text, int64_t i, char delimiter) noexcept nogil:
    while text[i] != delimiter and (is_digit(text[i]) or is_blank(text[i]) or text[i] == c'.'):
        i += 1
    return text[i] == c'\n'


cdef inline int64_t closing_quote(
    const char* text, int64_t i, int64_t size, char delimiter, bint* escaped
) noexcept nogil:
    """Where the quote at i closes, or -1. Only a delimited field may hold line ends."""
    cdef char quote = text[i]
    i += 1
    while i < size and (delimiter or text[i] != c'\n'):
        if text[i] == quote:
            if text[i + 1] == quote and text[i - 1] != c'\\':
                i += 1
            elif text[i - 1] != c'\\' or ends_field(text, i + 1, delimiter):
                return i
            escaped[0] = True
        i += 1
    return -1


cdef inline bint ends_field(const char* text, int64_t i, char delimiter) noexcept nogil:
    if not delimiter:
        return is_blank(text[i]) or text[i] == c'\n'
    while text[i] != delimiter and is_blank(text[i]):
        i += 1
    return text[i] == delimiter or text[i] == c'\n'


cdef inline bint opens_comment(const char* text, int64_t i, bint hashtags) noexcept nogil:
    if text[i] == c'#':
        return not hashtags or ends_field(text, i + 1, 0) or text[i + 1] == c'#'
    return text[i] == c'%' or (text[i] == c'/' and text[i + 1] == c'/')


cdef inline int64_t line_end(const char* text, int64_t i, int64_t size) noexcept nogil:
    return <const char*>memchr(text + i, c'\n', size - i) - text


cdef int64_t line_ends(const char* text, int64_t size) noexcept nogil:
    """The compiler vectorizes this, unlike bytes.count."""
    cdef int64_t i, count = 0
    for i in range(size):
        count += text[i] == c'\n'
    return count


def split(bytes data, char delimiter, char quote, bint merge, bint hashtags):
    """Return the cells, where each row starts among them, and each row's line number.

    A delimiter of 0 means runs of blanks; `merge` drops empty fields; `hashtags` lets a label
    begin with "#". Comments, empty rows and a row's trailing empty fields are left out.
    """
    if not data.endswith(b"\n"):
        raise ValueError("the last line end bounds every scan, so it must be there")
    cdef const char* text = data
    cdef int64_t size = len(data), longest = MAX_FIELD, most_rows = line_ends(text, size)
    cell_array = np.empty(2 * most_rows + 16, np.int64)
    start_array = np.empty(most_rows + 1, np.int64)
    line_array = np.empty(most_rows, np.int64)
    cdef int64_t[::1] cells = cell_array, starts = start_array, lines = line_array
    cdef int64_t i = 0, line = 0, rows = 0, count = 0, first, start, end, close, cell, j
    cdef char separator
    cdef bint escaped, spans_lines

    while i < size:
        line += 1
        lines[rows] = line
        first = count
        # Hand-edited lists of numbers have the odd blank in place of their delimiter.
        separator = 0 if delimiter and only_numbers(text, i, delimiter) else delimiter
        while True:
            while is_blank(text[i]) and text[i] != separator:
                i += 1
            if text[i] == c'\n':
                break
            if opens_comment(text, i, hashtags) and (
                count == first
                or not separator and (count - first > 1 or ends_field(text, i + 1, 0))
            ):
                i = line_end(text, i, size)
                break

            start, end, escaped = i, -1, False
            if text[i] == quote:
                close = closing_quote(text, i, size, separator, &escaped)
                spans_lines = close >= 0 and memchr(text + i, c'\n', close - i) != NULL
                if close >= 0 and ends_field(text, close + 1, separator):
                    start, end, i = i + 1, close, close + 1
                    if spans_lines:
                        line += data.count(b"\n", start, end)
                elif close < 0 or spans_lines:
                    raise BrokenLine(line, "a quote is never closed; close or remove it")
                else:
                    escaped = False
            elif text[i] == c'{' and count - first > 1:  # networkx's dictionary of attributes
                i = end = line_end(text, i, size)
            if separator:
                while text[i] != separator and text[i] != c'\n':
                    i += 1
            else:
                while not ends_field(text, i, 0):
                    i += 1
            if end < 0:
                end = i
                if separator:  # after a bare number, " #" can only open a comment
                    j = start
                    while is_digit(text[j]):
                        j += 1
                    if start < j < end and is_blank(text[j]):
                        while j < end and is_blank(text[j]):
                            j += 1
                        if j < end and text[j] == c'#':
                            end, i = j, line_end(text, j, size)
            if end - start > longest:
                raise BrokenLine(line, f"a field passes the limit of {longest >> 20} MiB")

            cell = cell_of(text, start, end, escaped)
            if cell != EMPTY_CELL or not merge:
                if count == cells.shape[0]:
                    larger = np.empty(2 * count, np.int64)
                    larger[:count] = cell_array
                    cells = cell_array = larger
                cells[count] = cell
                count += 1
            if text[i] != c'\n':
                i += 1
        i += 1
        while count > first and cells[count - 1] == EMPTY_CELL:
            count -= 1
        if count > first:
            starts[rows] = first
            rows += 1
    starts[rows] = count
    return cell_array[:count], start_array[:rows + 1], line_array[:rows]


def texts(bytes data, const int64_t[:] cells, str quote):
    """The text of each cell."""
    cdef const char* text = data
    cdef int64_t i, cell
    cdef list found = []
    for i in range(cells.shape[0]):
        cell = cells[i]
        if cell >= 0:
            found.append(str(cell))
            continue
        word = PyUnicode_DecodeUTF8(text + offset_of(cell), length_of(cell), "replace")
        if ~cell & 1:
            word = word.replace("\\" + quote, quote).replace(2 * quote, quote)
        found.append(word)
    return found


cdef inline double short_decimal(const char* word, int64_t length) noexcept nogil:
    """The value of digits round a point, rounded as strtod rounds it, or -1."""
    cdef int64_t i, digits = 0, scale = 0
    if not 1 < length <= EXACT_DIGITS:
        return -1
    for i in range(length):
        if is_digit(word[i]):
            digits = 10 * digits + (word[i] - c'0')
            scale *= 10
        elif scale or word[i] != c'.':
            return -1
        else:
            scale = 1
    return <double>digits / <double>max(scale, 1)


cdef double number_of(const char* word, int64_t length) noexcept nogil:
    cdef char[LONGEST_NUMBER + 1] spelled
    cdef char* end
    cdef char c
    cdef int64_t i
    cdef double value = short_decimal(word, length)
    if value >= 0:
        return value
    if not 0 < length <= LONGEST_NUMBER:
        return NAN
    for i in range(length):
        c = word[i]
        if c == c',':
            c = c'.'
        elif c == c'E' or c == c'D':  # D is Fortran's exponent
            c = c'e'
        elif not (is_digit(c) or c == c'.' or c == c'-' or c == c'+' or c == c'e'):
            return NAN
        spelled[i] = c
    spelled[length] = 0
    value = strtod(spelled, &end)
    return value if end == &spelled[length] else NAN


def numbers(bytes data, const int64_t[:] cells):
    """The value of each cell, with a decimal point or comma; NaN where it is no number."""
    cdef const char* text = data
    result = np.empty(cells.shape[0], np.float64)
    cdef double[::1] values = result
    cdef int64_t i, cell
    for i in range(cells.shape[0]):
        cell = cells[i]
        values[i] = cell if cell >= 0 else number_of(text + offset_of(cell), length_of(cell))
    return result


cdef inline uint64_t hash_of(const char* text, int64_t cell) noexcept nogil:
    cdef uint64_t mixed = <uint64_t>cell
    cdef int64_t i
    if cell < 0:
        mixed = 0xCBF29CE484222325ULL
        for i in range(offset_of(cell), offset_of(cell) + length_of(cell)):
            mixed = (mixed ^ <unsigned char>text[i]) * 0x100000001B3ULL
    mixed = (mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15ULL
    mixed = (mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9ULL
    return mixed ^ mixed >> 32


cdef inline bint same(const char* text, int64_t a, int64_t b) noexcept nogil:
    if a >= 0 or b >= 0:
        return a == b
    return (
        length_of(a) == length_of(b)
        and memcmp(text + offset_of(a), text + offset_of(b), length_of(a)) == 0
    )


def distinct(bytes data, const int64_t[:] cells):
    """Return one cell for each different text, and every cell's position among those."""
    cdef const char* text = data
    kind_array = np.empty(cells.shape[0], np.int64)
    position_array = np.empty(cells.shape[0], np.int32)
    cdef int64_t[::1] kinds = kind_array
    cdef int32_t[::1] positions = position_array
    cdef uint64_t mask = 255, slot
    cdef int32_t[::1] slots = np.full(mask + 1, -1, np.int32)  # at most half full
    cdef uint64_t[BATCH] hashes
    cdef int64_t i, j, batch, count = 0
    cdef int32_t kind
    for i in range(cells.shape[0]):
        if i % BATCH == 0:
            batch = min(<int64_t>BATCH, cells.shape[0] - i)
            for j in range(batch):
                hashes[j] = hash_of(text, cells[i + j])
                prefetch(&slots[hashes[j] & mask])
            for j in range(batch):
                prefetch(&kinds[max(slots[hashes[j] & mask], 0)])
            for j in range(batch):
                kind = slots[hashes[j] & mask]
                if kind >= 0 and kinds[kind] < 0:
                    prefetch(text + offset_of(kinds[kind]))
        slot = hashes[i % BATCH] & mask
        while slots[slot] >= 0 and not same(text, kinds[slots[slot]], cells[i]):
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = count
            kinds[count] = cells[i]
            count += 1
        positions[i] = slots[slot]
        if <uint64_t>(2 * count) > mask:
            mask = 4 * mask + 3
            slots = np.full(mask + 1, -1, np.int32)
            for j in range(count):
                slot = hash_of(text, kinds[j]) & mask
                while slots[slot] >= 0:
                    slot = (slot + 1) & mask
                slots[slot] = j
    return kind_array[:count].copy(), position_array


def matching(bytes data, const int64_t[:] cells, int64_t wanted):
    """Which cells have the same text as the wanted one."""
    cdef const char* text = data
    result = np.empty(cells.shape[0], np.uint8)
    cdef unsigned char[::1] marks = result
    cdef int64_t i
    for i in range(cells.shape[0]):
        marks[i] = same(text, cells[i], wanted)
    return result.view(bool)
