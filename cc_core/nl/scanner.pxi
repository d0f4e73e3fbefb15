# The fields of a .nl file, text or binary. Nothing here knows what they mean.

cdef extern from "Python.h":
    const bint PY_LITTLE_ENDIAN

cdef enum:
    MOST_DIGITS = 19  # that always fit in 64 bits
    MOST_POWER = 22  # of ten that is exact as a double

cdef double[23] POWERS_OF_TEN = [10.0 ** k for k in range(23)]


cdef inline bint is_digit(char c) noexcept:
    return <unsigned char>(c - c'0') < 10


cdef inline bint ends_field(char c) noexcept:
    return <unsigned char>c <= c' ' or c == c'#'


cdef inline bint divide_exactly(uint64_t mantissa, double power, double* quotient) noexcept:
    """Divide by an exact power of ten, and say whether the quotient is sure to be correctly rounded."""
    if mantissa <= <uint64_t>1 << 53:  # both operands are exact
        quotient[0] = <double>mantissa / power
        return True
    cdef double high = <double>(mantissa >> 11 << 11)
    cdef double first = high / power
    cdef double rest = (fma(-first, power, high) + <double>(mantissa & 2047)) / power  # two roundings from the truth
    quotient[0] = first + rest * (1 + 1e-14)
    return quotient[0] == first + rest * (1 - 1e-14)


cdef inline const char* append_digits(const char* at, uint64_t* value) noexcept:
    """Return where the digits end. The caller counts them, since more than MOST_DIGITS overflow."""
    cdef uint64_t total = value[0]
    while is_digit(at[0]):
        total = 10 * total + (at[0] - c'0')
        at += 1
    value[0] = total
    return at


cdef inline const char* append_eight_digits(const char* at, const char* end, uint64_t* value) noexcept:
    """Take the next eight bytes at once, if all are digits (Lemire, 2021)."""
    cdef uint64_t word
    if end - at < 8 or not PY_LITTLE_ENDIAN:
        return at
    memcpy(&word, at, 8)
    if ((word + 0x4646464646464646ULL) | (word - 0x3030303030303030ULL)) & 0x8080808080808080ULL:
        return at
    word -= 0x3030303030303030ULL
    word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFFULL
    value[0] = 100_000_000 * value[0] + ((10_000 * word + (word >> 32)) & 0xFFFFFFFFULL)
    return at + 8


cdef const char* quick_decimal(const char* start, const char* end, double* value) noexcept:
    """Read a decimal and return where it ends, or NULL if it is unusual or hard to round."""
    start += start[0] == c' '
    cdef const char* first = start + (start[0] == c'-')
    cdef uint64_t mantissa = 0, written = 0
    cdef const char* at = append_digits(first, &mantissa)
    cdef Py_ssize_t n_digits = at - first, exponent = 0
    cdef bint has_digits = n_digits > 0
    if at[0] == c'.':
        at += 1
        first = at
        if n_digits < MOST_DIGITS and not mantissa:
            while at[0] == c'0':
                at += 1
            n_digits = first - at  # leading zeros do not count
        at = append_eight_digits(at, end, &mantissa)
        at = append_digits(at, &mantissa)
        exponent = first - at
        n_digits -= exponent
        has_digits |= at > first
    if at[0] | 32 == c'e':
        first = at + 1 + (at[1] == c'-' or at[1] == c'+')
        at = append_digits(first, &written)
        if not 0 < at - first < 4:
            return NULL
        exponent += -<Py_ssize_t>written if (first - 1)[0] == c'-' else <Py_ssize_t>written
    if not (has_digits and n_digits <= MOST_DIGITS and -MOST_POWER <= exponent <= MOST_POWER and ends_field(at[0])):
        return NULL
    if exponent >= 0:
        if mantissa > <uint64_t>1 << 53:
            return NULL
        value[0] = <int64_t>mantissa * POWERS_OF_TEN[exponent]
    elif not divide_exactly(mantissa, POWERS_OF_TEN[-exponent], value):
        return NULL
    value[0] *= 1 - 2 * (start[0] == c'-')
    return at


@cython.final
cdef class Scanner:
    """Text scanning leans on the NUL that ends every bytes object.

    Each inline method takes the commonest form of its field, and leaves the others, and all errors, to an `any_` one.
    """

    cdef bytes data
    cdef const char* start
    cdef const char* at
    cdef const char* end
    cdef bint binary, swapped
    cdef int integer_bytes, opcode_bytes

    def __cinit__(self, bytes data not None):
        self.data = data
        self.start = self.at = data
        self.end = self.start + len(data)

    cdef int fail(self, str cause) except -1:
        cdef Py_ssize_t offset = self.at - self.start
        if self.binary:
            raise ModelError(f"byte offset {offset}: {cause}")
        line = 1 + (self.data.count(b"\n", 0, offset) or self.data.count(b"\r", 0, offset))
        raise ModelError(f"line {line}: {cause}")

    cdef int expected(self, str what) except -1:
        if self.at >= self.end:
            return self.fail(f"the file ends where {what} should be")
        found = self.at[:min(20, self.end - self.at)].splitlines()[0].decode("latin-1")
        return self.fail(f"expected {what}, found {found!a}")

    cdef inline void skip_blanks(self) noexcept:
        while self.at[0] == c' ' or self.at[0] == c'\t':
            self.at += 1

    cdef inline void next_line(self) noexcept:
        """Step over the rest of a record; blank lines go with it."""
        if self.binary:
            return
        if self.at[0] == c'\n' and self.at[1] > c' ':
            self.at += 1
        else:
            self.any_line_end()

    cdef void any_line_end(self) noexcept:
        while self.at[0] != c'\n' and self.at[0] != c'\r' and self.at < self.end:
            self.at += 1
        while 0 < self.at[0] <= c' ':
            self.at += 1

    cdef int raw(self, void* out, int size) except -1:
        cdef int i
        if self.end - self.at < size:
            self.at = self.end
            self.expected("a number")
        if self.swapped:
            for i in range(size):
                (<char*>out)[i] = self.at[size - 1 - i]
        else:
            memcpy(out, self.at, size)
        self.at += size
        return 0

    cdef long long packed(self, int size) except? -1:
        cdef int16_t small
        cdef int32_t medium
        cdef int64_t large
        if size == 2:
            self.raw(&small, 2)
            return small
        if size == 4:
            self.raw(&medium, 4)
            return medium
        self.raw(&large, 8)
        return large

    cdef inline int letter(self) except -1:
        if self.at >= self.end:
            self.expected("another record")
        self.at += 1
        return <unsigned char>(self.at - 1)[0]

    cdef long long integer(self) except? -1:
        if self.binary:
            return self.packed(self.integer_bytes)
        self.skip_blanks()
        cdef const char* first = self.at + (self.at[0] == c'-' or self.at[0] == c'+')
        cdef const char* at = first
        cdef long long value = 0
        while is_digit(at[0]) and at - first < 18:
            value = 10 * value + (at[0] - c'0')
            at += 1
        if at == first or not ends_field(at[0]):
            self.expected("an integer")
        if self.at[0] == c'-':
            value = -value
        self.at = at
        return value

    cdef inline int quick_index(self, long long limit) noexcept:
        """Read a plain whole number below the limit. If there is none, stay and return -1."""
        cdef uint64_t value = 0
        if self.binary:
            return -1
        cdef const char* first = self.at + (self.at[0] == c' ')
        cdef const char* after = append_digits(first, &value)
        if not (0 < after - first < MOST_DIGITS and value < <uint64_t>limit and ends_field(after[0])):
            return -1
        self.at = after
        return <int>value

    cdef inline int index(self, long long limit, str what) except -1:
        cdef int value = self.quick_index(limit)
        return value if value >= 0 else self.any_index(limit, what)

    cdef int any_index(self, long long limit, str what) except -1:
        cdef long long value = self.integer()
        if not 0 <= value < limit:
            self.fail(f"{what} {value} is out of range")
        return <int>value

    cdef int count(self) except -1:
        """A number of records to come, each of which takes at least a byte."""
        return self.index(min(self.end - self.at, <Py_ssize_t>INT_MAX), "the count")

    cdef inline int opcode(self) except -1:
        cdef int code = self.quick_index(N_CODES)
        return code if code >= 0 else self.any_opcode()

    cdef int any_opcode(self) except -1:
        cdef long long code = self.packed(self.opcode_bytes) if self.binary else self.integer()
        if not 0 <= code < N_CODES:
            self.fail(f"unknown operator {code}")
        return <int>code

    cdef inline double real(self, bint may_be_nan=False) except? -7e77:
        cdef double value = 0
        cdef const char* after = NULL if self.binary else quick_decimal(self.at, self.end, &value)
        if not after:
            return self.any_real(may_be_nan)
        self.at = after
        return value

    cdef double any_real(self, bint may_be_nan) except? -7e77:
        cdef double value = 0
        if self.binary:
            self.raw(&value, 8)
        else:
            value = self.any_decimal()
        if value != value and not may_be_nan:
            self.fail("a number is NaN")
        return value

    cdef double any_decimal(self) except? -7e77:
        cdef char* after
        cdef double value = 0
        self.skip_blanks()
        try:
            value = PyOS_string_to_double(self.at, &after, NULL)
        except ValueError:
            self.expected("a number")
        if not ends_field(after[0]):
            self.expected("a number")
        self.at = after
        return value

    cdef bytes name(self):
        cdef Py_ssize_t length = 0
        if self.binary:
            length = self.count()
            length = min(length, self.end - self.at)
        else:
            self.skip_blanks()
            while not ends_field(self.at[length]):
                length += 1
        self.at += length
        return (self.at - length)[:length]

    cdef bytes string(self):
        """In text its length, a colon and its bytes, which may be any. Pyomo counts characters instead."""
        if self.binary:
            return self.name()
        cdef Py_ssize_t _k, end, length = 0
        while is_digit(self.at[0]) and length <= self.end - self.at:
            length = 10 * length + (self.at[0] - c'0')
            self.at += 1
        if self.at[0] != c':' or length >= self.end - self.at:
            self.expected("a string's length, a colon and that many characters")
        self.at += 1
        end = length
        if self.at[end] not in b"\t\r\n":
            end = 0
            for _k in range(length):
                end += self.at + end < self.end
                while self.at[end] & 0xC0 == 0x80:  # the rest of a character in UTF-8
                    end += 1
        self.at += end
        return (self.at - end)[:end]

    cdef list header_line(self, int least, int most):
        """Between `least` and `most` counts, with zeros for those left out."""
        cdef list counts = []
        self.skip_blanks()
        while len(counts) < least or (len(counts) < most and is_digit(self.at[0])):
            counts.append(self.index(INT_MAX, "the header's count"))
            self.skip_blanks()
        return counts + [0] * (most - len(counts))

    cdef void start_binary(self, bint swapped, int integer_bytes, int opcode_bytes) noexcept:
        """The body starts right after the header's last line end, and may start with any byte."""
        while self.at < self.end and self.at[0] != c'\n':
            self.at += 1
        self.at += self.at < self.end
        self.binary, self.swapped = True, swapped
        self.integer_bytes, self.opcode_bytes = integer_bytes, opcode_bytes
