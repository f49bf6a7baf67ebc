/* Interceptors for `new` and `delete`, and for registering the destructors of statics. */
#ifndef CARVE_CXX_OPERATORS_H
#define CARVE_CXX_OPERATORS_H

/* clang-format off */
#define CARVE_NEW_FORMS(each, name)                                                                                    \
    each(name) each(name##RKSt9nothrow_t) each(name##St11align_val_t) each(name##St11align_val_tRKSt9nothrow_t)
#define CARVE_DELETE_FORMS(each, name) CARVE_NEW_FORMS(each, name) each(name##m) each(name##mSt11align_val_t)
#define CARVE_NEW_OPERATORS(each) CARVE_NEW_FORMS(each, _Znwm) CARVE_NEW_FORMS(each, _Znam)
#define CARVE_DELETE_OPERATORS(each) CARVE_DELETE_FORMS(each, _ZdlPv) CARVE_DELETE_FORMS(each, _ZdaPv)
/* clang-format on */

#endif
