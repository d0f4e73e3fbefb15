from cc_core.api cimport cc_api


cdef void add_model_functions(cc_api* api) noexcept
