# Tables have a column for each term or row. For one point, pack k stands for WIDTH adjacent columns;
# for a pack of points, for column k. These functions hide the difference.


cdef inline Py_ssize_t packs_for(Py_ssize_t n_columns, const lane* layout) noexcept nogil:
    if lane is pack:
        return n_columns
    else:
        return <size_t>(n_columns + WIDTH - 1) // WIDTH


cdef inline pack parameter(const double* numbers, Py_ssize_t k, const lane* layout) noexcept nogil:
    if lane is pack:
        return splat(numbers[k])
    else:
        return (<const pack*>numbers)[k]


cdef inline pack parameter_at(const double* numbers, const int* at, Py_ssize_t k, const lane* layout) noexcept nogil:
    if lane is pack:
        return splat(numbers[at[k]])
    else:
        return load_at(numbers, at + k * WIDTH)


cdef inline pack read_pack(const lane* source, const int* at, Py_ssize_t k) noexcept nogil:
    if lane is pack:
        return source[at[k]]
    else:
        return load_at(source, at + k * WIDTH)


cdef inline void write_pack(lane* target, const int* at, Py_ssize_t k, pack a) noexcept nogil:
    if lane is pack:
        target[at[k]] = a
    else:
        store_at(target, at + k * WIDTH, a)
