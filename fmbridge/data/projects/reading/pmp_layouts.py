"""The fields of each class in the binary form, under the names that the XML form gives them.

A field is `code:name`, and a bare name is a 32-bit integer. A field with no name is skipped.

    s  text      d  double    b  boolean    o  object    v  variable
    l  list      m  map from numbers to objects          p  map from objects to objects
    x  `name` bytes to skip   z  `name` bytes that must be zero
    *  `name` is a part that the reader has a method for
"""

#: Those that real files were seen to have. The stream has no lengths, so no other can be read.
VERSIONS = (27, 29, 31, 39, 40, 46, 47, 49)


def layouts(version: int) -> dict[str, str]:
    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    capture = f"{since(39, 'x:12 s:')} {since(46, 'x:4')}"
    item = f"o: {since(46, 'x:4')} {capture} s:name s:href"
    font = "s: x:29"
    block = f"{item} l:watch_variables l:watch_functions l:child_items {font} l: p: x:28"
    graph = f"""{item} x:4 graph_type x:4 s: x:20 {since(39, "x:4")} {since(29, "x:24")}
        *:curves *:lanes {since(40, "v:xvar")}"""
    variable = f"""s:name s:unit period s:address x:4 byte_size treat_as bit_shift s:bit_mask
        {since(46, "s:description s:comment b:virtual s:virtual_default")} s:type_fmt o:value_trf
        b:enum_enabled x:4 s:enum_default_val x:4 {since(46, "s:enum", "l:enum_items")}
        show_as x:8 show_num_afp_digs x:4 b:show_ascii_zterm x:8 show_ascii_chwdt x:12
        modif_mode x:4 modif_predefs_modes s:modif_predefs_other
        s:modif_set_min s:modif_set_max s:modif_set_step s:modif_address x:28"""
    zeros = 16 if version >= 49 else 14 if version >= 39 else 10 if version >= 31 else 9
    return {
        "CPrjDoc": f"""{since(46, "*:enumerations")} l:variables l:functions l:stimulators
            l: l:mapfile_list mapfile_current x:16 *:connection x:8 {since(39, "x:12")}
            s: {since(39, "z:12", "z:14")} s:html_control_page z:{zeros} o:project_root
            x:4 m:function_msgs x:4 s: x:4 s: x:8 s: x:{40 if version == 31 else 36}
            b:have_packed_files""",
        "connection": f"s: x:8 {since(49, 's:')} b: s: s:",
        "CEnumList": "l:enums_list",
        "CVariable": variable,
        "CEnum": "s:name l:items",
        "CEnumItem": "s:name s:value_min b:inclusive_min s:value_max b:inclusive_max",
        "CEnumDoubleToStringItem": """x:28 s:name s:value_min s:value_max
            b:inclusive_min b:inclusive_max""",
        "CNumTrfLinAB": "s:a s:b v:var_a v:var_b",
        "CNumTrfLin2P": "s:x1 s:y1 s:x2 s:y2 v:var_x1 v:var_y1 v:var_x2 v:var_y2",
        "CNumTrfHyp": "s:a s:b s:c s:d v:var_a v:var_b v:var_c v:var_d",
        "CFunction": "s:name code tmout s: x:4 l:arguments m:messages",
        "CFunction_RetMsg": "s:message x:4",
        "CStimulator": "s:name v:variable step_time_ms b:run_in_loop l:points",
        "CStimulator_Point": "d:stimulator_time s:stimulated_value",
        "CPrjDoc_ElfFileType": since(46, "x:8"),
        "CPrjDoc_Hi509FileType": "",
        "CPrjDoc_RxpFileType": "s: s: x:36",
        "CPrjDoc_MapFileInfo": "s:file_name o:",
        "CPrjItemProject": block,
        "CPrjItemBlock": block,
        "CPrjItemBlock_ColInfo": "x:12",
        "CPrjItemBlock_VarInfo": "l: x:4",
        "CPrjItemBlock_CellFormat": font,
        "curve": f"""v:variable b:visible y_block color
            {since(39, "trg_mode b:trg_rising b:trg_falling d:trg_threshold v:")}""",
        "lane": """raxis_subsets join_class d:laxis_min d:raxis_min d:laxis_max d:raxis_max
            b:laxis_min_auto b:laxis_max_auto b:raxis_min_auto b:raxis_max_auto x:8
            s:laxis_label s:raxis_label""",
        "CPrjItemScope": f"{graph} d:scope_period x:4 d:scope_x_width {since(39, 'x:4')} {capture}",
        "CPrjItemRec": f"""{graph} rec_time_base rec_total_samples
            {since(39, "", "v:trig_variable")} trig_pretrigger
            {since(39, "", "x:4 trig_slope d:trig_threshold x:4 o:")}
            b:trig_arun b:trig_astop_ena d:trig_astop_delay b:trig_hold_ena d:trig_hold_delay
            {since(29, "x:4")} {since(39, "x:4 rec_id")} {capture}""",
        "CPrjItemPipe": f"{item} pipe_port x:12 *:pipe_variable {font} {capture}",
    }
