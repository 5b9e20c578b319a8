"""All of a receiver's memory: allocated at construction, and known by name if it is state."""
cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .backends cimport kernel_table
from .kernels cimport ALIGNMENT, LINE, Vector
from .vectors cimport Matrix

import numpy as np

LIMIT, PAGE = 1 << 30, 4096


cdef void *address(array) except NULL:
    return <void *><size_t>array.ctypes.data


cdef object aligned(size_t size):
    raw = np.zeros(size + ALIGNMENT - 1, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT:][:size]


cdef dict flattened(dict members, str prefix):
    """A struct's numbers by name, in order. Those of a struct inside it are named outer_inner."""
    found = {}
    for name, value in members.items():
        if isinstance(value, dict):
            found.update(flattened(value, f"{prefix}{name}_"))
        else:
            found[prefix + name] = value
    return found


@cython.final
cdef class Memory:
    """`fields` maps each name in the state to a live view; `limits` bounds the counters.

    Only a state that is `undoable` has the second copy that `save` and `restore` need.
    """

    def __cinit__(self, str backend, dtype, bint undoable=True, size_t limit=LIMIT):
        self.dtype, self.backend, self.undoable, self.limit = dtype, backend, undoable, limit
        self.wide = dtype == np.complex128
        self.kernels = kernel_table(backend, self.wide)
        self.prefix = ""
        self.owned = []
        self.fields = {}
        self.limits = {}

    cdef object allocate(self, size_t size, bint saved):
        """Zeroed, aligned bytes. The system gives large ones no pages until `touch`."""
        cdef bint twice = saved and self.undoable
        self.total_size += (1 + twice) * (size + LINE)
        if self.total_size > self.limit:
            raise ValueError(
                f"this receiver would need more than {self.limit >> 20} MiB; "
                "use fewer antennas, streams or branches"
            )
        block, backup = aligned(size), aligned(size if twice else 0)
        self.owned += block, backup
        if saved:
            assert self.span_count < MOST_SPANS
            self.spans[self.span_count] = Span(<char *>address(block), <char *>address(backup), 1,
                                               size, size, NULL)
            self.span_count += 1
        return block

    cdef int touch(self) except -1:
        """Once all of it is known to fit: take the pages now, and not in the real-time loop."""
        for block in self.owned:
            block[::PAGE] |= 0

    cdef void *scratch(self, size_t size) except NULL:
        return address(self.allocate(size, False))

    cdef Matrix matrix(self, str name, size_t count, size_t length, size_t guard=0) except *:
        """`count` complex vectors, with `guard` lines of zeros on both sides of each.

        Without a name they are scratch space, and no part of the state.
        """
        cdef size_t item = self.dtype.itemsize
        cdef size_t lines = (length * item + LINE - 1) // LINE, stride
        lines += lines % 32 == 0  # rows a power of two apart would fight over the same cache sets
        stride = (lines + guard) * LINE
        block = self.allocate(guard * LINE + count * stride, name is not None)
        if name is not None:
            name = self.prefix + name
            assert name not in self.fields
            self.spans[self.span_count - 1].stride = stride
            rows = block[guard * LINE:].view(self.dtype).reshape(count, stride // item)
            self.fields[name] = rows[:, :length]
        return Matrix(<Vector *>address(block[guard * LINE:]), stride, lines)

    cdef Vector *vector(self, str name, size_t length, size_t guard=0) except NULL:
        return self.matrix(name, 1, length, guard).data

    cdef void *records(self, str name, size_t count, size_t size, dict blank,
                       dict limits=None) except NULL:
        """`count` structs of `size` bytes, whose members are doubles and int64s; saved if named.

        `blank` is any struct of that type: Cython passes it as a dict, which names the members.
        A loaded state may give an integer no more than its entry in `limits`, and no less than 0.
        """
        members = flattened(blank, "")
        assert size == 8 * <size_t>len(members), name
        if name is None:
            return self.scratch(count * size)
        block, name = self.allocate(count * size, True), self.prefix + name
        self.spans[self.span_count - 1].stride = size
        for member, column in zip(members, block.view(np.float64).reshape(count, -1).T):
            if isinstance(members[member], int):
                column = column.view(np.int64)
                self.limits[f"{name}.{member}"] = (limits or {}).get(member, 1 << 62)
            assert f"{name}.{member}" not in self.fields
            self.fields[f"{name}.{member}"] = column
        return address(block)

    cdef void count_rows(self, const int64_t *used) noexcept:
        """Of the latest matrix or records, only so many rows are state. The count must be an
        earlier part of it. Clearing and saving then take no time for the rest."""
        cdef Span *span = &self.spans[self.span_count - 1]
        span.stride, span.size, span.used = span.size, span.stride, used

    cdef void count_columns(self, const int64_t *used) noexcept:
        """The same for the elements of each row of a matrix."""
        cdef Span *span = &self.spans[self.span_count - 1]
        span.rows, span.size, span.used = span.size // span.stride, self.dtype.itemsize, used

    cdef size_t size_now(self) noexcept nogil:
        """The bytes that `save` would copy."""
        cdef size_t size = 0
        cdef int i
        for i in range(self.span_count):
            size += self.spans[i].rows * size_of(&self.spans[i])
        return size

    cdef void tidy(self) noexcept nogil:
        """Zero what the counts leave out, which changes no result."""
        cdef const Span *span
        cdef size_t size, r
        cdef int i
        for i in range(self.span_count):
            span = &self.spans[i]
            size = size_of(span)
            for r in range(span.rows if span.used else 0):
                memset(span.data + r * span.stride + size, 0, span.stride - size)

    cdef void clear(self) noexcept nogil:
        cdef int i
        self.epoch += 1
        for i in range(self.span_count):
            if not self.spans[i].used:
                memset(self.spans[i].data, 0, self.spans[i].size)

    cdef void save(self) noexcept nogil:
        cdef int i
        for i in range(self.span_count):
            copy_span(&self.spans[i], self.spans[i].backup, self.spans[i].data)

    cdef void restore(self) noexcept nogil:
        cdef int i
        self.epoch += 1
        for i in range(self.span_count):
            copy_span(&self.spans[i], self.spans[i].data, self.spans[i].backup)


cdef inline size_t size_of(const Span *span) noexcept nogil:
    return span.size * span.used[0] if span.used else span.size


cdef inline void copy_span(const Span *span, char *to, const char *source) noexcept nogil:
    cdef size_t size = size_of(span), r
    for r in range(span.rows if size else 0):
        memcpy(to + r * span.stride, source + r * span.stride, size)
