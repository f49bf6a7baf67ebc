#include "call/exceptions.h"

#include <unwind.h>

#include "call/outcome.h"
#include "call/state.h"

static void (*on_reaching)(void *exception);

void carve_exceptions_catch(void (*reached)(void *exception))
{
    on_reaching = reached;
}

/* The unwinder asks twice: whether the frame catches, and after it has run the destructors below. */
_Unwind_Reason_Code carve_personality(int version, _Unwind_Action actions, uint64_t language, void *exception,
                                      void *context)
{
    (void)version, (void)language, (void)context;
    if (!carve_calling || !on_reaching)
        return _URC_CONTINUE_UNWIND;
    if (!(actions & _UA_SEARCH_PHASE))
        carve_escape_from(CARVE_JUMPED, 0);
    on_reaching(exception);
    return _URC_HANDLER_FOUND;
}
