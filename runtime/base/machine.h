/* What differs between processors: the registers of an interrupted thread, and the numbers in their files. */
#ifndef CARVE_MACHINE_H
#define CARVE_MACHINE_H

#include <stdint.h>
#include <ucontext.h>

#define CARVE_MACHINE(context) (((ucontext_t *)(context))->uc_mcontext)

#if defined(__x86_64__)
#define CARVE_REGISTERS(context) CARVE_MACHINE(context).gregs
#define CARVE_PC(context) ((uintptr_t)CARVE_MACHINE(context).gregs[REG_RIP])
#define CARVE_SP(context) ((uintptr_t)CARVE_MACHINE(context).gregs[REG_RSP])
#define CARVE_FP(context) ((uintptr_t)CARVE_MACHINE(context).gregs[REG_RBP])
#define CARVE_DWARF_FP 6
#define CARVE_ADDRESS_RELOCATION R_X86_64_GLOB_DAT
#define CARVE_CALL_ARGUMENT(context, index)                                                                            \
    ((long)CARVE_MACHINE(context).gregs[(const int[]){REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8}[index]])
#define CARVE_CALL_RESULT(context) CARVE_MACHINE(context).gregs[REG_RAX]
#else
#define CARVE_REGISTERS(context) CARVE_MACHINE(context).regs
#define CARVE_PC(context) ((uintptr_t)CARVE_MACHINE(context).pc)
#define CARVE_SP(context) ((uintptr_t)CARVE_MACHINE(context).sp)
#define CARVE_FP(context) ((uintptr_t)CARVE_MACHINE(context).regs[29])
#define CARVE_DWARF_FP 29
#define CARVE_ADDRESS_RELOCATION R_AARCH64_GLOB_DAT
#define CARVE_CALL_ARGUMENT(context, index) ((long)CARVE_MACHINE(context).regs[index])
#define CARVE_CALL_RESULT(context) CARVE_MACHINE(context).regs[0]
#endif

#endif
