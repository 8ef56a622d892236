/* The compiled firmware under simavr, on virtual time, for ctypes. */

#include <stdlib.h>

#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

enum { DDRB = 0x24, PORTB = 0x25, PIND = 0x29, PORTD = 0x2B, SPARE_FLASH = 0x7000 };

typedef struct {
    avr_t *avr;
    avr_cycle_count_t target;
    uint8_t *sent;
    int sent_count;
} chip_t;

static void never_sleep(avr_t *avr, avr_cycle_count_t cycles) {}
static void never_log(avr_t *avr, const int level, const char *format, va_list arguments) {}
static avr_cycle_count_t wake(avr_t *avr, avr_cycle_count_t when, void *unused) { return 0; }

static void on_sent(avr_irq_t *irq, uint32_t byte, void *context)
{
    chip_t *chip = context;
    chip->sent[chip->sent_count++] = byte;
}

static avr_irq_t *uart(chip_t *chip, int line) { return avr_io_getirq(chip->avr, AVR_IOCTL_UART_GETIRQ('0'), line); }

chip_t *chip_new(const char *elf, uint8_t *sent)
{
    elf_firmware_t firmware = {0};
    uint32_t no_flags = 0;
    avr_global_logger_set(never_log);
    if (elf_read_firmware(elf, &firmware))
        return NULL;
    firmware.frequency = 16000000;
    chip_t *chip = calloc(1, sizeof *chip);
    chip->sent = sent;
    chip->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(chip->avr);
    avr_load_firmware(chip->avr, &firmware);
    chip->avr->sleep = never_sleep;
    avr_ioctl(chip->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(uart(chip, UART_IRQ_OUTPUT), on_sent, chip);
    return chip;
}

/* Returns the number of bytes sent, or -1 if the firmware has crashed. */
int chip_step(chip_t *chip, int cycles, int grounded, const uint8_t *received, int count)
{
    avr_t *avr = chip->avr;
    chip->sent_count = 0;
    chip->target += cycles;
    for (int i = 0; i < count; i++)
        avr_raise_irq(uart(chip, UART_IRQ_INPUT), received[i]);
    if (avr->cycle < chip->target)
        avr_cycle_timer_register(avr, chip->target - avr->cycle, wake, NULL);
    while (avr->cycle < chip->target) {
        avr->data[PIND] = avr->data[PORTD] & ~grounded; /* an open input is high only if its pull-up is on */
        int state = avr_run(avr);
        if (state == cpu_Crashed || state == cpu_Done)
            return -1;
    }
    return chip->sent_count;
}

/* A pin that is no output is held low by its resistor. */
int chip_enable(chip_t *chip) { return chip->avr->data[DDRB] & chip->avr->data[PORTB] & 1; }

void chip_restart(chip_t *chip) { avr_reset(chip->avr); }

/* An endless loop with interrupts off. */
void chip_hang(chip_t *chip)
{
    avr_t *avr = chip->avr;
    avr->flash[SPARE_FLASH] = 0xFF;
    avr->flash[SPARE_FLASH + 1] = 0xCF;
    avr->pc = SPARE_FLASH;
    avr->sreg[S_I] = 0;
    avr->interrupt_state = 0;
    avr->state = cpu_Running;
}
