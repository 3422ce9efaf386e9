# Gives each host one or two orders for stagehand.py. All finish the first before any has the second.
- name: Serve a guest run
  hosts: all
  become: true
  gather_facts: false
  strategy: linear
  ignore_errors: true
  ignore_unreachable: true
  timeout: "{{ bethemesh_patience }}"
  vars:
    ansible_pipelining: true
    orders: "{{ bethemesh_orders.get(inventory_hostname, []) }}"
  module_defaults:
    ansible.builtin.command:
      argv: [python3, -I, -c, "{{ lookup('ansible.builtin.file', 'stagehand.py') }}"]
      expand_argument_vars: false

  tasks:
    - name: Give the first order
      when: orders | length > 0
      ansible.builtin.command:
        stdin: "{{ orders[0] }}"
      no_log: true  # An order holds passwords.
      register: first

    - name: Give the second order
      when: orders | length > 1 and first.rc is defined
      ansible.builtin.command:
        stdin: "{{ orders[1] }}"
      no_log: true
      register: second

    - name: Hand the answers back
      when: orders | length > 0
      vars:
        keys: [stdout, stderr, module_stderr, msg, unreachable, timedout]
        said: "{{ (first if second is skipped or first.rc | default(1) else second) | dict2items }}"
        answer: "{{ [inventory_hostname, said | selectattr('key', 'in', keys) | items2dict] }}"
      ansible.builtin.debug:
        msg: "bethemesh-answer:{{ answer | to_json | b64encode }}:"
